"""A real `frscn workbench`, and a user at it in Chromium."""

import os
import shutil
import signal
import subprocess
import sys
import time
import tomllib
import urllib.request
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

PATIENCE = 180  # seconds; the first backtest may have to compile
LAPTOP = {"width": 1366, "height": 768}
OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))

# The document's own lookup also finds models that have lately left the page.
_MODEL = """[...Bokeh.documents[0]?.roots() ?? []].flatMap(root => [...root.references()])
  .find(each => each.name === name)"""
_PIXEL = f"""([name, x, y]) => {{
  const view = Bokeh.index.find_one({_MODEL}), box = view.canvas_view.el.getBoundingClientRect();
  const down = y === null ? view.frame.bbox.vcenter : view.frame.y_scale.compute(y);
  return [box.left + view.frame.x_scale.compute(x), box.top + down];
}}"""
_IS_DRAWN = f"""name => {{
  const model = {_MODEL}, view = model && Bokeh.index.find_one(model);
  return Boolean(view?.has_finished() && view.frame.bbox.width > 100);
}}"""
_COLUMNS = f"""name => Object.fromEntries(
  Object.entries({_MODEL}?.data ?? {{}}).map(([key, values]) => [key, Array.from(values)]))"""


def chromium_path():
    return shutil.which("chromium") or shutil.which("chromium-browser")


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium_path(), args=["--disable-gpu"]
        )
        expect.set_options(timeout=1000 * PATIENCE)
        yield browser
        browser.close()


@contextmanager
def running_workbench(folder, *arguments):
    """Gives the address that it prints. It must stop cleanly, and log no fault."""
    command = [sys.executable, "-m", "frscn_stream", "workbench", *map(str, arguments)]
    (scratch := folder / "scratch").mkdir(exist_ok=True)
    with (folder / "stderr.txt").open("w+") as log:
        server = subprocess.Popen(
            [*command, "--listen", "127.0.0.1:0", "--no-browser"], cwd=folder, text=True,
            stdout=subprocess.PIPE, stderr=log, env=os.environ | {"TMPDIR": str(scratch)},
        )  # fmt: skip
        try:
            yield server.stdout.readline().strip()
        finally:
            server.send_signal(signal.SIGTERM)
            try:
                server.communicate(timeout=PATIENCE)
            finally:
                server.kill()
                log.seek(0)
                print(logged := log.read())
    assert server.returncode == 0
    assert logged.count("\n") == 1
    assert not list(scratch.glob("frscn-workbench-*"))


def until(look):
    deadline = time.monotonic() + PATIENCE
    while not (found := look()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.1)
    return found


class User:
    """Places on a chart are in its own units: milliseconds, and the tag's."""

    def __init__(self, browser, address):
        self.address, self.page = address, browser.new_page(viewport=LAPTOP)
        self.page.set_default_timeout(1000 * PATIENCE)
        self.requests, self.faults = [], []
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.page.on("pageerror", lambda error: self.faults.append(str(error)))
        self.page.on("console", lambda line: line.type == "error" and self.faults.append(line.text))
        self.page.goto(address)

    def press(self, label):
        self.page.get_by_role("button", name=label).first.click()

    def sees(self, text):
        expect(self.page.get_by_text(text).first).to_be_visible()

    def field(self, title):
        group = self.page.locator(f".bk-input-group:has(> label:text-matches('^{title}'))")
        return group.locator("select, input")

    def type(self, title, text):
        self.field(title).fill(text)
        self.field(title).press("Enter")

    def upload(self, *paths):
        self.page.get_by_label("Files to upload").set_input_files(paths)
        with self.page.expect_navigation():
            self.page.locator("form button").click()

    def settings(self):
        with OPENER.open(self.address.replace("/?", "/download/settings?")) as answer:
            return tomllib.load(answer)

    def setting(self, name, before=None):
        """Once it differs from `before`."""
        until(lambda: self.settings().get(name) != before)
        return self.settings().get(name)

    def drawn(self, name):
        return self.page.evaluate(_COLUMNS, name)

    def pixel(self, chart, x, y=None):
        until(lambda: self.page.evaluate(_IS_DRAWN, chart))
        self.page.evaluate(
            "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"
        )
        return self.page.evaluate(_PIXEL, [chart, x, y])

    def click(self, chart, x, y=None):
        self.page.mouse.click(*self.pixel(chart, x, y))

    def drag(self, chart, start, stop, release=True):
        first, last, mouse = self.pixel(chart, start), self.pixel(chart, stop), self.page.mouse
        mouse.move(*first)
        mouse.down()
        mouse.move(*last, steps=4)
        if release:
            mouse.up()

    def backtest(self):
        self.press("Run backtest")
        self.finish()

    def finish(self):
        cancel = self.page.get_by_role("button", name="Cancel")
        expect(cancel).to_be_visible()
        expect(cancel).to_be_hidden()

    def download(self, kind, folder):
        with self.page.expect_download() as started:
            self.page.locator(f"a[data-kind={kind}]").click()
        started.value.save_as(path := folder / started.value.suggested_filename)
        return path
