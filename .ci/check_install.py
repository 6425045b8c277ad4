"""Install nlpsolve in a new environment outside the checkout, and run two examples.

usage: check_install.py {wheel,git}
"""

import json
import re
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
HS71_OPTIMUM = 17.0140173


def build_wheel(folder: Path) -> str:
    """From a copy, so that no stale build folder can supply a missing file."""
    source = folder / "source"
    shutil.copytree(ROOT / "nlpsolve", source / "nlpsolve")
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    command = ["pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", str(folder), str(source)]
    subprocess.run([sys.executable, "-m", *command], check=True)
    shutil.rmtree(source)
    return str(next(folder.glob("nlpsolve-*.whl")))


def check(kind: str, folder: Path) -> None:
    package = build_wheel(folder) if kind == "wheel" else f"git+{ROOT.as_uri()}"
    venv.create(folder / "env", with_pip=True)
    tools = folder / "env" / "bin"
    subprocess.run([tools / "pip", "install", "--quiet", package], check=True)
    model = re.findall(r"```yaml\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[0]
    (folder / "hs71.yaml").write_text(model)
    command = [tools / "nlpsolve", "run", "hs71.yaml", "--method", "fsqp", "--no-cache"]
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    record = json.loads(subprocess.check_output([*command, "--json"], cwd=folder))
    if abs(record["objective"] - HS71_OPTIMUM) > 1e-6:
        sys.exit(f"the installed command gave {record['objective']}, not {HS71_OPTIMUM}")
    for words in ("example pipes --into water", "run water/pipes.yaml --no-cache"):
        command = [tools / "nlpsolve", *words.split()]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    print(f"Installed from {kind}: {record['status']}, objective {record['objective']:.7f}")


if __name__ == "__main__":
    if sys.argv[1:] not in (["wheel"], ["git"]):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        check(sys.argv[1], Path(scratch))
