"""Bytes in any usual encoding, as UTF-8."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from charset_normalizer import from_bytes

from frscn_stream.errors import InputError
from frscn_stream.files import read_bytes
from frscn_stream.historian.readings import MAX_NESTING

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NON_LATIN = ["cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5"]
_SYMBOLS = "°℃℉㎥㎡㎏μ（）％"
_USUAL_CHARACTERS = {
    "gb18030": (
        "时间日期温度压力流量液位号数值据名称单状态质浓密速转电功率进出入口料水气汽油塔顶底釜"
        "反应器炉泵阀罐取采样品点分析项目结果含测试验备注设序编记录回比产总平均最大小高低湿氧"
        "硫粘黏重热冷风频开上下中"
    ),
    "big5": (
        "時間日期溫度壓力流量液位號數值據名稱單狀態質濃密速轉電功率進出入口料水氣汽油塔頂底釜"
        "反應器爐泵閥槽取採樣品點分析項目結果含測試驗備註設序編記錄回比產總平均最大小高低濕氧"
        "硫黏重熱冷風頻開上下中"
    ),
    "cp932": (
        "時間刻日付温度圧力流量液位面番号数値名称単状態品質濃密速回転電率入出口原料水気蒸油塔"
        "頂底反応器炉槽採取試点分析項目結果測定験備考設記録比総平均最大小高低湿酸素硫粘重熱冷"
        "風周波開上下中ー" + "".join(map(chr, [*range(0x3041, 0x3094), *range(0x30A1, 0x30F7)]))
    ),
    "cp949": (
        "시간각일자날짜온도압력유량액위수레벨번호값이름명단상태품질농밀속회전류률율입출구원료"
        "증기탑하부반응로펌프밸브탱크채취점분석항목결과측정험비고설록평균최대소저습산황중열냉"
        "풍주파개그데터공급생"
    ),
}
# Western text has no sign such as ¡ or ± joined to an accented letter, and no control codes.
_ODD_PAIR = re.compile(
    rb"[\xa1-\xaa\xac\xaf\xb1\xb4\xb6-\xbe][\xa1-\xff]|[\xc0-\xff][\xa1-\xaa\xac\xaf\xb1\xb6-\xba\xbc-\xbf]"
    rb"|[\x81\x8d\x8f\x90\x9d]|[\x82\x83\x86-\x89][\x40-\xff]"
)
_KEY_PART = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+"""
_LONG_KEY = rf"(?m)(^|[{{,])[ \t\[]*+({_KEY_PART}){{{MAX_NESTING}}}"  # is slow to parse
_TOML_SLIPS = (
    (r"^\s*```", "remove the lines of ``` that were copied with it"),
    (r"[^\S \t]", "that line has a no-break space or the like, so type its spaces again"),
    ("[“”‘’]", "that line has curly quotes, so type straight ones"),
    (r'"[^"]*\\', "put text that has backslashes in 'single quotes'"),
)


def as_utf8(data: bytes, encoding: str | None = None) -> tuple[bytes, str]:
    """The text with plain line ends or Windows's, and the encoding that it was in."""
    is_plain = b"\0" not in data[:400] and not data.startswith(codecs.BOM_UTF8)
    if is_plain and (encoding or "utf-8").lower() in ("utf-8", "utf8") and _is_utf8(data):
        encoding = "utf-8"
    elif not encoding and data.startswith(codecs.BOM_UTF8) and _is_utf8(data):
        data, encoding = re.sub(rb"\A(\xef\xbb\xbf)+", b"", data, count=1), "utf-8"
    else:
        encoding = encoding or _detect(data)
        try:
            data = data.decode(encoding).lstrip("\ufeff").encode()
        except LookupError:
            raise InputError(f'there is no encoding "{encoding}"; try utf-8 or cp1252') from None
        except UnicodeError as error:
            raise InputError(f"it is not {encoding} text ({error}); pass --encoding") from None
    if b"\0" in data[:400]:
        raise InputError("it is not text, Excel or Parquet; export it as CSV, or pass --encoding")
    if b"\n" not in data[:100_000]:
        data = data.replace(b"\r", b"\n")
    elif b"\r\r\n" in data[:100_000]:
        data = data.replace(b"\r\r\n", b"\n")
    return data.removesuffix(b"\x1a"), encoding.removesuffix("-sig")


def _detect(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if _is_utf8(data):
        return "utf-8"
    head = data[:100_000].rpartition(b"\n")[0] or data
    declared = re.match(rb"(?is)\s*<.{0,2000}?(?:charset|encoding)=[\"']?([\w-]+)", head)
    if declared and not declared[1].lower().startswith(b"utf"):
        return declared[1].decode()
    if asian := _east_asian(head):
        return asian
    attempt = head.decode(errors="replace")
    if sum(not c.isascii() for c in attempt) > 4 * attempt.count("\ufffd"):
        raise InputError("it mixes UTF-8 with another encoding; correct it, or pass --encoding")
    # Western text has its accents one or two at a time. Statistics do badly on so few.
    if words := re.findall(rb"[\x80-\xff][\x80-\xff ]{2,}[\x80-\xff]", head):
        best = from_bytes(b" ".join(words), cp_isolation=_NON_LATIN).best()
        if best is None or best.coherence < 0.3:
            raise InputError("its code page is unclear; pass --encoding, such as cp1251 or gbk")
        return best.encoding
    if _ODD_PAIR.search(head) and any(_decodes(head, each) for each in _USUAL_CHARACTERS):
        raise InputError("its code page is unclear; pass --encoding, such as cp1252, gbk or cp932")
    return "cp1252" if _decodes(data, "cp1252") else "latin-1"


def _east_asian(head: bytes) -> str | None:
    """A few words are too little for statistics, but one code page makes plant words of them."""
    shares = {}
    for encoding, usual in _USUAL_CHARACTERS.items():
        if _decodes(head, encoding):
            seen = {each for each in head.decode(encoding) if not each.isascii()}
            known = seen & {*usual, *_SYMBOLS}
            if len(known) > 1 or known & {*_SYMBOLS}:
                shares[encoding] = len(known) / len(seen)
    best = [each for each, share in shares.items() if share >= max(0.4, *shares.values())]
    return best[0] if len(best) == 1 else None


def _is_utf8(data: bytes) -> bool:
    """Checked in pieces, since the text of a whole file takes up to four times its size."""
    decoder, view = codecs.getincrementaldecoder("utf-8")(), memoryview(data)
    try:
        for start in range(0, len(data), 2**18):
            decoder.decode(view[start : start + 2**18])
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def read_toml(path: Path) -> dict[str, Any]:
    """TOML is UTF-8. What Notepad marks as another form of Unicode is taken too."""
    data = read_bytes(path)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    try:
        text = data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
        if re.search(_LONG_KEY, text) or _is_too_deep(document := tomllib.loads(text)):
            raise RecursionError
        return document
    except RecursionError:
        raise InputError(
            f"{path} is nested deeper than the limit of {MAX_NESTING}; look for brackets or dots "
            "that repeat"
        ) from None
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8; save it in that encoding") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_toml_advice(text, error)}") from None


def _is_too_deep(document: dict[str, Any]) -> bool:
    level: list[Any] = [document]
    for _ in range(MAX_NESTING):
        level = [
            part
            for each in level
            for part in (each.values() if isinstance(each, dict) else each)
            if isinstance(part, dict | list)
        ]
    return bool(level)


def _toml_advice(text: str, error: Exception) -> str:
    """For slips that are hard to see. The line is not quoted, since it may hold a secret."""
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    return next((f"; {advice}" for sign, advice in _TOML_SLIPS if re.search(sign, line)), "")
