"""Build the self-contained app in dist/. `python3 installer/bootstrap.py bundle` runs this."""

import platform
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from importlib import metadata
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
BUILD, DIST = ROOT / "build", ROOT / "dist"
ICON = BUILD / "icon.png"
NOTICE_NAMES = "licen", "copying", "notice"
#: Qt's wheels name these, but do not hold them.
COMMON = [Path("/usr/share/common-licenses", name) for name in ("LGPL-3", "GPL-3", "Apache-2.0")]


def draw_icon() -> None:
    from PySide6.QtCore import QSize
    from PySide6.QtGui import QImageReader

    reader = QImageReader(str(ROOT / "resources" / "icon.svg"))
    reader.setScaledSize(QSize(512, 512))
    reader.read().save(str(ICON))


def _text(path: Path) -> str:
    return path.read_text(encoding="utf-8", errors="replace")


def notices(sources: set[Path]) -> Iterator[tuple[str, str]]:
    """A title and a text for each package that any of these files comes from."""
    unclaimed = set(sources)
    for package in sorted(metadata.distributions(), key=lambda package: package.name.lower()):
        files = {Path(str(file.locate())).resolve() for file in package.files or ()}
        if files & sources or package.name == "pyinstaller":  # whose launcher is in the app
            unclaimed -= files
            about = package.metadata.json
            terms = about.get("license_expression") or about.get("license") or ""
            named = (f for f in sorted(files) if any(n in f.name.lower() for n in NOTICE_NAMES))
            texts = [_text(f) for f in named if f.is_file() and f.suffix not in (".py", ".pyc")]
            yield f"{package.name} {package.version}", "\n\n".join([str(terms), *texts])
    for path in (
        Path(sysconfig.get_path("stdlib"), "LICENSE.txt"),
        Path(sys.base_prefix, "LICENSE.txt"),
    ):
        if path.is_file():
            yield f"Python {platform.python_version()}", _text(path)
    for name in _debian_packages(unclaimed):
        if (path := Path("/usr/share/doc", name, "copyright")).is_file():
            yield name, _text(path)
    yield from ((path.name, _text(path)) for path in COMMON if path.is_file())


def _debian_packages(files: set[Path]) -> list[str]:
    names = [
        f"*/{path.name}"
        for path in files
        if path.parts[1:3] == ("usr", "lib") and ".so" in path.name
    ]
    if not names or not shutil.which("dpkg"):
        return []
    found = subprocess.run(["dpkg", "-S", *names], capture_output=True, text=True).stdout
    return sorted({line.split(":")[0] for line in found.splitlines()})


def write_licences(contents: Sequence[tuple[str, str, str]], path: Path) -> None:
    """From PyInstaller's lists of what it has gathered."""
    found = notices({Path(source).resolve() for _, source, _ in contents if source})
    parts = (f"{'=' * 79}\n{title}\n{'=' * 79}\n\n{text.strip()}\n" for title, text in found)
    path.write_text("\n\n".join(parts), encoding="utf-8")


def main() -> None:
    from emstudio import __version__

    BUILD.mkdir(exist_ok=True)
    draw_icon()
    places = ["--distpath", str(DIST), "--workpath", str(BUILD)]
    command = [sys.executable, "-m", "PyInstaller", "--noconfirm", "--log-level=WARN", *places]
    subprocess.run([*command, str(ROOT / "installer" / "emstudio.spec")], check=True)
    extras = [ROOT / "LICENSE", BUILD / "THIRD-PARTY-LICENCES.txt"]
    for path in (*extras, *(ROOT / "installer" / sys.platform).glob("*")):
        shutil.copy(path, DIST / "emstudio")
    name = f"emstudio-{__version__}-{sys.platform}-{platform.machine()}"
    kind = "zip" if sys.platform == "win32" else "gztar"
    print("Packing…", flush=True)
    print(shutil.make_archive(str(DIST / name), kind, DIST, "emstudio"))


if __name__ == "__main__":
    main()
