import shutil

import pytest


@pytest.fixture(scope="session")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        # No name resolves, so neither a page nor the browser itself can reach a network.
        options = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"]
        yield playwright.chromium.launch(executable_path=program, args=options)


@pytest.fixture
def open_page(browser, tmp_path):
    """Opens HTML from a file, and checks afterwards that it fetched and raised nothing."""
    page, trouble = browser.new_page(offline=True), []
    page.on(
        "request", lambda request: request.url.startswith("file:") or trouble.append(request.url)
    )
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))

    def show(html):
        (path := tmp_path / "report.html").write_bytes(
            html if isinstance(html, bytes) else html.encode()
        )
        page.goto(path.as_uri())
        return page

    yield show
    page.close()
    assert not trouble
