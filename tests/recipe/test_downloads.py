"""URLs in recipes, against a server on this machine."""

import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

from magtools.method.downloads import Download
from support import SAMPLES

NAME = "magsat_80_01_01.dat"
CONTENT = (SAMPLES / NAME).read_bytes()
SHA256 = hashlib.sha256(CONTENT).hexdigest()
DST = "DST8001*01  X219 000" + "-012" * 25 + "\n"


@pytest.fixture
def server(shell, monkeypatch):
    monkeypatch.setenv("MAGTOOLS_CACHE", str(shell.folder / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    shell.write("site/dst.wdc", DST)
    (shell.folder / "site" / NAME).write_bytes(CONTENT)

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            self.server.asked.append(self.path)

        def log_error(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=shell.folder / "site")) as site:
        site.asked, site.url = [], f"http://127.0.0.1:{site.server_port}"
        threading.Thread(target=site.serve_forever, args=(0.01,), daemon=True).start()
        yield site
        site.shutdown()


def recipe(shell, files, more=""):
    return shell.write(
        "r.toml", f'version = 1\n[steps.t]\ningest = "magsat"\nfiles = {files}\n{more}'
    )


def test_files_and_indices_are_fetched_once_and_not_by_check(shell, server):
    md5 = hashlib.md5(DST.encode()).hexdigest()
    path = recipe(
        shell,
        f'{{ url = "{server.url}/{NAME}", sha256 = "{SHA256.upper()}" }}',
        f'indices = [{{ url = "{server.url}/dst.wdc", md5 = "{md5}" }}]',
    )
    assert shell("check", path).exit_code == 0
    assert server.asked == []
    assert shell.steps("run", path)["t"]["metrics"]["records"] == 540
    assert shell.table("t")["dst_nt"].unique().to_list() == [-12]
    assert shell.steps("run", path)["t"]["cached"]
    shell.steps("reduce", "main-field", f"{server.url}/{NAME}#sha256={SHA256}")
    assert sorted(server.asked) == ["/dst.wdc", f"/{NAME}"]

    (kept,) = (shell.folder / "cache").rglob(NAME)
    kept.write_bytes(CONTENT[:1000])
    assert shell.steps("run", path, "--force")["t"]["metrics"]["records"] == 540
    assert len(server.asked) == 3


def test_a_wrong_or_missing_file_is_named_and_not_kept(shell, server):
    wrong = recipe(shell, f'"{server.url}/{NAME}#sha256={"0" * 64}"')
    assert f"{NAME}: has the sha256 checksum {SHA256}, not 000" in shell.error("run", wrong)
    missing = recipe(shell, f'"{server.url}/gone.dat#sha256={SHA256}"')
    assert "gone.dat: the server answered 404" in shell.error("run", missing, status=1)
    assert not [path for path in (shell.folder / "cache").rglob("*") if path.is_file()]


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ('"URL/a.dat"', "needs one checksum"),
        ('{ url = "URL/a.dat", sha256 = "abc" }', "64 hexadecimal digits"),
        ('{ url = "URL/a.dat", sha265 = "abc" }', "Did you mean 'sha256'"),
        (f'{{ url = "a.dat", sha256 = "{SHA256}" }}', "should start with https://"),
    ],
)
def test_a_faulty_url_is_placed_in_the_recipe(shell, server, files, cause):
    message = shell.error("run", recipe(shell, files.replace("URL", server.url)))
    assert "r.toml:4" in message and cause in message
    assert server.asked == []


def test_a_name_cannot_leave_the_cache(shell, server):
    for given in ({"url": f"{server.url}/..%2F..%2F.."}, {"url": server.url, "name": "../../x"}):
        path = Download.parse({**given, "sha256": SHA256}).path
        assert path.resolve().parent.parent == shell.folder / "cache"
