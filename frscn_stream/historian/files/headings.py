"""What a column's heading says of it. Where no word here fits, the column's cells decide."""

import functools
import re

_CODE = (
    "id|identifier|no|nr|num|number|nummer|numero|número|numéro|n|nº|code|notation|key"
    "|编号|番号|번호|номер"
)
_FILLER = (
    f"{_CODE}|name|label|description|definition|type|sample|sampling|sampled|monitoring|measuring"
    "|measurement|process|s|of|de|del|du|di|da|d|nom|nombre|nome|proben?|probe?nahme|entnahme|mess"
    "|prüf|muestreo|amostragem|prélèvement|prelievo|échantillonnage|mesure|medida|名称|名|取样|采样"
)
_PLACE = (
    "point|location|site|station|asset|equipment|machine|device|stream|tank|line|plant|area|well"
    "|reactor|vessel|train|meter|stelle|punkt|ort|standort|anlage|maschine|linie|lieu|équipement"
    "|ligne|punto|ponto|ubicación|estación|equipo|línea|meetpunt|locatie|点|地点|位置|设备|装置|場所"
    "|product|material|produkt|produit|producto|採取場所|точка|точкаотбора"
)
_MEASURED = (
    "tag|tagpath|fqn|nodeid|variable|signal|channel|parameter|sensor|metric|attribute|analyte"
    "|analysis|component|test|determinand|characteristic|property|constituent|analyse|merkmal"
    "|komponente|größe|kanal|paramètre|composant|análisis|análise|analisi|parámetro|parâmetro"
    "|parametro|componente|ensayo|位号|项目|分析项目|参数|項目|分析項目|タグ|항목|параметр|показатель"
)
_COUNTED = (
    "record|rec|row|sample|lab|lims|scan|seq|sequence|serial|entry|event|message|batch|lot|job"
    "|order|result|datensatz|satz|zeile|lfd|laufende|proben?|labor|charge|chargen|auftrags?"
    "|enregistrement|échantillon|registro|muestra|amostra|campione|lote|monster|样品|记录|試料|пробы"
)


def _made_of(words: str) -> re.Pattern[str]:
    return re.compile(f"({_FILLER}){{0,3}}({words})({words}|{_FILLER}){{0,4}}")


TIME = re.compile(
    r"(?i)time|date|zeit|datum|stamp|epoch|fecha|hora|heure|tijd|czas|время|дата"
    r"|时间|日期|時刻|日時|時間|시간|일시|^(ts|t|dt|sampled|collected)$"
)
SAMPLE_TIME = re.compile(
    r"(?i)^_time$|sampl|source|collect|taken|drawn|probe|utc|entnahme|prél[eè]v|muestr|toma\b"
    r"|amostr|coleta|preliev|monstern|отбор|取样|采样|採取|채취"
)
TIME_OF_PEAK = re.compile(r"\bt ?m[xn]\b|(max|min)(imum)? (time|at)\b|\bof t?(max|min)|peak")
OTHER_TIME = re.compile(
    rf"{TIME_OF_PEAK.pattern}"
    r"|report|approv|authori[sz]|releas|receiv|receipt|review|verif|validat|enter|entry|logged|login"
    r"|complet|analy[sz](ed|is|en? ?dat|e$)|result|ergebnis|tested"
    r"|modif|updat|creat|insert|print|export|\bdue\b|arriv|server"
    r"|freig[ae]|eingang|bericht|gemeldet|erfass|récept|reçu|rapport|approu|recep|receb|aprob|aprov"
    r"|informe|报告|审核|報告|承認|受付"
)
_HOUR = "hh|hour|hourofday|stunde|heure|hora|ora|uur|час|時|时|시"
HOUR = re.compile(f"h|hr|{_HOUR}")
FAILURE = r"(?i)^\W*$|^#|^n/?a$|^n\.?d\.?$|nan|null|bad|fail|time ?out|no data|error|shutdown|^[<>]"
ZONE = re.compile(
    r"(utc|gmt).*(offset|diff|versatz)|(offset|décalage).*(utc|gmt|horaire)|^tz(cd|code|name|id)?$"
    r"|^(tz)?offset(h|hours?|min|minutes)$|^tzoffset|timezone|zeitzone|fuseau|zonahoraria|fusohor|时区"
)

# These are matched against the whole of `plain(heading)`.
_OF_SAMPLE = "sample|sampled|sampling|collection|collected|obs|observation|local|start|log|proben?"
TIME_OF_DAY = re.compile(
    f"({_OF_SAMPLE})?(time|timeofday|clock|tod|uhrzeit|zeit|tijd|czas|время|时间|時刻|時間|시간|hhmm(ss)?"
    f"|hrmn|hourmin(ute)?|hourminute|{_HOUR})({_OF_SAMPLE}|taken|utc|gmt|lst|rtm|hhmm(ss)?|24h)?"
)
DATE = re.compile(
    f"({_OF_SAMPLE})?(date(time)?|(t|time)?stamp|datum|zeitstempel|fecha|дата|日期|日付|日時|일시)(utc)?"
)
DURATION = re.compile(
    r".*(elapsed|time|duration|zeit|dauer|temps|durée|tiempo|second|minute|hour|stamp|epoch|unix).*"
    r"|t|ms|s|secs?|mins?|h|hrs?|days?|age"
)
_GOOD = "good|valid|ok|reliable|gültig|valide"
_BAD = "bad|invalid|ungültig|suspect|stale|rejected|error|fault|failed"
VALIDITY = re.compile(
    f"(?P<tag>.*?)(is|has)?(data|value|quality)?(is)?((?P<bad>{_BAD}|not({_GOOD}))|{_GOOD})(flag|data|value|quality|status|reading)?"
)
TAG = re.compile(
    r"(tag|var|variable|point|pipoint|signal|item|channel|parameter|sensor|node|metric|attribute)"
    r"(name|path|id)?|field|name|path|id|messstelle|analyte|analysis|component|test"
)
MEASURED = _made_of(_MEASURED)
PLACE = _made_of(_PLACE)
SAMPLE_NAME = re.compile(
    r"sample(name|description)?|probe(nname|nbezeichnung)?|muestra|échantillon"
)
VALUE = re.compile(
    r"(var|float|real|num|numeric|tag|raw|double|int)?value|val|v|result|reading|(mess)?wert|valor|valeur"
)
ANY_VALUE = re.compile(
    r"(ip|trend|input|process|reported|final|formatted|measured?|numeric|test|analysis|result|mess)*"
    r"(value|result|reading|entry|ergebnis|wert|resultado|résultat|risultato|valore|waarde|resultaat"
    r"|结果|数值|值|結果|値|測定値|결과|값|значение|результат)(value|number|numeric)?"
)
TEXT_VALUE = re.compile(r"(string|str|text|v)value|value(string|str|text)|svalue")
QUALITY = re.compile(
    r"(opc|data)?(quality(code)?|status(code)?)|validity|dataintegrity|good|questionable|q|qualität"
)
ANY_QUALITY = re.compile(
    r".*(quality|status|qlevel|qualit[äéà]t?|calidad|qualidade|质量|品質)(code)?|qc"
)
NUMBERED = re.compile(f"({_CODE}|de|of|d){{0,2}}({_COUNTED}){{1,2}}({_CODE}|index|count|counter)?")
INDEX = re.compile(f"unnamed\\d*|indexlevel\\d|index|idx|counter|序号|{_CODE}")
GRADE = _made_of(
    "grade|recipe|sku|formulation|alloy|steel|cement|resin|sorte|güte|rezept|rezeptur|werkstoff"
    "|nuance|recette|grado|receta|ricetta|марка|сорт|牌号|钢种|配方|品種|銘柄|鋼種|강종"
    "|(product|paper|polymer|material)(grade|recipe)"
)
BATCH = _made_of(
    "batch|lot|heat|coil|cast|melt|run|reel|chargen?|schmelze|lote|lotto|colada|coulée|партия"
    "|партии|плавка|плавки|批号|批次|炉号|ロット|バッチ"
)
_AGE = "age|time|elapsed|hours?|days?|minutes?|seconds?|alter|zeit|temps|tiempo|tempo|eft|时间|時間"
AGE = re.compile(
    f"(batch|run|culture|process|fermentation|elapsed|relative|rel|sample|sampling){{0,2}}({_AGE}|t)"
    "(in)?(ms|s|secs?|seconds|mins?|minutes|h|hrs?|hours|d|days)?"
)
ELAPSED = re.compile(r"time\w{0,4}|zeit\w{0,3}|xvalue|elapsed\w{0,12}")

# These are looked for in `words(heading)`.
_CODE_WORD = re.compile(rf"(\b({_CODE}|description|definition)\b|(id|nr|nummer|编号|番号)$)")
REMARK = re.compile(
    r"analyst|operator|\buser|technici|chemist|sampler|\bby\b|person|initials|signat|approver|reviewer"
    r"|comment|remark|\bnotes?\b|status|\bstate\b|quality|qualifier|flag|shift|crew|batch|\blot\b"
    r"|\bspec\b|verdict|replicat|reason|milli|\bms(ec)?\b|second|minute|\bhour"
    r"|prüfer|bearbeiter|benutzer|bediener|laborant|bemerkung|kommentar|schicht|charge|opérat|remarque"
    r"|équipe\b|analista|operador|usuario|observa|comentario|turno|\blote\b|备注|班次|人|员|備考|担当"
)
PRODUCT = re.compile(r"produ[ckit]|material")
QUANTITY = re.compile(r"heat|coil|cast|melt|run|reel|charge")  # as well as a word for a batch
NOT_A_QUALITY = re.compile(r"spec\b|substitut|annotat|manual|report|accredit|replicat|retest")
UNIT = re.compile(r"units?\b|uom|einheit|unité|unidad|unità|eenheid|单位|単位")


@functools.lru_cache(maxsize=2**16)
def plain(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.lower().replace("#", "no"))[:80]


def words(heading: str) -> str:
    """
    >>> words("sample.samplingPoint_ID")
    'sample sampling point id'
    """
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower()))


def names_series(heading: str) -> bool:
    return any(pattern.fullmatch(plain(heading)) for pattern in (MEASURED, PLACE))


def is_code(heading: str) -> bool:
    """Whether it speaks of a number or an id, and not of nitrogen or nitric oxide.

    >>> [is_code(each) for each in ("Tank No", "TANK_NO", "N° lot", "Tank NO", "Tank N")]
    [True, True, True, False, False]
    """
    chemistry = r"\bN\b(?![°º])" if heading.isupper() else r"\bNO?\b(?![°º])"
    return _CODE_WORD.search(words(re.sub(chemistry, "", heading).replace("#", " no"))) is not None
