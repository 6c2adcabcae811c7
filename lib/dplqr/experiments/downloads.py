"""The one place that finds other people's files: a named folder, the cache, or a download."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

import requests
from tqdm import tqdm

from .. import _checks as check
from ..errors import DataUnavailable

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "IProgress not found")  # about a bar that is never shown
    import pooch

_AUTHORS = (
    "https://raw.githubusercontent.com/UTAustin-SwarmLab/Differential-Privacy-and-LQR/"
    "55ed22a1b24d4d54fd9b7df7feed737587306341/"
)
_PICKUPS = (
    "https://raw.githubusercontent.com/fivethirtyeight/uber-tlc-foil-response/"
    "63bb878b76f47f69b4527d50af57aac26dead983/uber-trip-data/"
)
_EIA = (
    "https://raw.githubusercontent.com/truggles/EIA_Cleaned_Hourly_Electricity_Demand_Data/"
    "b80145df5f92aba56c52ed45281831b93543fb3b/data/release_2020_Oct/balancing_authorities/"
)
_COVARIANCES = {
    "TSTPlus_h5_w10": "e746e7c69cbec79efcfd563aa6f704974170f034928643fc251a7ffaf60ddfc2",
    "InceptionTimePlus_h5_w7": "57e9ca795cb3b0e953a17c636aa9acf14f3a3a0b2f45f4a2e4ccbeebe008f9fc",
    "GRUPlus_h5_w5": "7f87d8e385a2155cd950992b6f21fbc9973612f0f87d3131a8225a3ab59fa04c",
}
_MONTHS = {
    "apr14": "4c92b95b9918e73ae84bade0bffef6e758e792c247469523130d3c1ad7b646e0",
    "may14": "3940ebee250998e32e810fed596fa2e5ac170e6926e0da43b977b6f76c6921e9",
    "jun14": "ca999fb126a068a429c266d6781b1e8825b2acc1c74644481222ca6f01dbb557",
}
_GRIDS = {
    "NYIS": "09103d0c758f7a9d697795a851f05ceb87ec9403f17ab8945a0f513468918658",
    "BPAT": "921f2b2b6872877d1200e1b9ee66ca962bd61e21957fee04a40d519f64d0e1eb",
    "PSCO": "978c36a384882dd093ba791aa2d882691304c2f443d2b47a922ffb69d820d12a",
    "AZPS": "c15dd21eca4817ee38788c4677874f12e179047cf00ea3f701b6dc9e95beface",
    "PJM": "7ca729d519c980b2d4e4226207fbc7f293426eb12002ea637b4031078553b736",
    "MISO": "b3241bc0a8af01beb9860560c8bc87b147344de0ea8a2b4c89dc9ab05392f95c",
    "CISO": "b7a5e0e9358fa9f389338fbc7e1714df70fffe6cb0267a1b8c819aacc7988121",
    "TVA": "903c981ee7bf4a77da4b6ec7076ef984aacba0abb90d21dbec101611f35407fb",
    "SOCO": "41bb455e47dde4cbe37942c2143e04ef94ff0d80117631791379c1b6fb72e7be",
    "FPL": "bd51edcebbc7bb86901dcc6e4c83174152ec10c1f65cd82255907f6d1b0dd381",
    "FMPP": "fd68bb2e262e5eeb543bc2394cd7333dc7b9f064029ccdbf1630e3a9467bc472",
    "FPC": "f740aa6b4bc7bd94f56ec3efcb946447aa2539a32887d84769e02ad13923638f",
    "GVL": "c837e014cc57f83b82d67f0f05dcd503240085104ff08368dd813e0d7fa1883d",
    "HST": "ae948f28959b85b8a30438517ae43b686862f905c048bd7a96d8d3d012cc01ad",
    "JEA": "691162dc848a9e52eeec1f6387c8ef8a32ddebcb552af90a3d5198a553d9ec4a",
    "NSB": "ee654f99082d0ce47321afe6e363895ff11730f41279b387e9c3e85c5a058604",
    "TAL": "c54f9e4204020b5d01d431db15cd734d919f33e95cd1238991e8884051db8688",
    "TEC": "5cf737f8ae6ad5d6d51e40e7da20794e21012021ecb50e7869465eee2f035f2d",
}

#: Each file's address and SHA-256, by its local name.
FILES = {
    "uber-hourly-train.csv": (
        _AUTHORS + quote("uber data/uber training data.csv"),
        "71f2897945faa07b22330ed0e4a30e158fe2fd278b57f70fdc5ee4bcb6b93540",
    ),
    "uber-hourly-test.csv": (
        _AUTHORS + quote("uber data/uber testing data.csv"),
        "d6f6f4aefa38a27e4359c56099e913fb7884d2af634a431bcf0b71fa704b4f5a",
    ),
}
for key, digest in _COVARIANCES.items():
    FILES[f"Cov{key}.npy"] = _AUTHORS + quote(f"uber numpy data/Cov{key}.npy"), digest
for key, digest in _MONTHS.items():
    FILES[f"uber-raw-data-{key}.csv"] = f"{_PICKUPS}uber-raw-data-{key}.csv", digest
for key, digest in _GRIDS.items():
    FILES[f"eia/{key}.csv"] = f"{_EIA}{key}.csv", digest


def fetch(name: str) -> Path:
    """The path of one outside file, as :func:`fetch_all` finds it."""
    return fetch_all([name])[0]


def fetch_all(names: Sequence[str]) -> list[Path]:
    """The paths of outside files whose hashes have been checked.

    Each is looked for in the folder named by ``DPLQR_DATA``, then in the user's cache (or the
    folder named by ``DPLQR_CACHE``), and is otherwise downloaded there, unless ``DPLQR_OFFLINE=1``.
    A download shows its progress, and has three tries. After one has failed, no other is begun.

    Raises:
        DataUnavailable: with the cause, every file that is missing, its address and its place.
    """
    cache = Path(os.path.expanduser(os.environ.get("DPLQR_CACHE") or pooch.os_cache("dplqr")))
    paths = {name: _at_hand(name, cache) for name in names}
    offline = os.environ.get("DPLQR_OFFLINE", "").lower() not in ("", "0", "false", "no")
    cause = "DPLQR_OFFLINE forbids downloads" if offline else None
    missing = [name for name, path in paths.items() if path is None]
    while missing and not cause:
        try:
            _download(*FILES[missing[0]], cache / missing[0])
            del missing[0]
        except (OSError, ValueError) as error:
            cause = f"{missing[0]} could not be downloaded: {_cause(error)}"
    if missing:
        listed = "".join(f"\n  {name} from {FILES[name][0]}" for name in missing)
        raise DataUnavailable(
            f"outside data is missing ({cause}). Save each of these files under its name in "
            f"{cache}, or in a folder that DPLQR_DATA names:{listed}"
        )
    return [paths[name] or cache / name for name in names]


def _at_hand(name: str, cache: Path) -> Path | None:
    """The file in the user's folder or in the cache. A spoilt one in the cache is passed over."""
    check.choice("name", name, FILES)
    url, digest = FILES[name]
    folder = os.path.expanduser(os.environ.get("DPLQR_DATA", ""))
    given, cached = Path(folder) / name, cache / name
    if folder and given.is_file():
        if pooch.file_hash(str(given)) != digest:
            raise DataUnavailable(f"{given} has the wrong SHA-256 hash; replace it with {url}")
        return given
    if cached.is_file() and pooch.file_hash(str(cached)) == digest:
        return cached
    return None


def _download(url: str, digest: str, path: Path) -> None:
    """pooch downloads under a temporary name, and renames only after the hash is checked."""
    pooch.get_logger().setLevel("WARNING")
    path.parent.mkdir(parents=True, exist_ok=True)
    store = pooch.Pooch(path.parent, "", {path.name: digest}, {path.name: url}, retry_if_failed=2)
    hidden = os.environ.get("DPLQR_PROGRESS") == "0"
    label = f"downloading {path.name}"
    with tqdm(total=1, desc=label, unit="B", unit_scale=True, leave=False, disable=hidden) as bar:
        hooks = {"response": _close_if_refused}
        downloader = pooch.HTTPDownloader(bar, chunk_size=2**16, timeout=20, hooks=hooks)
        store.fetch(path.name, downloader=downloader)


def _close_if_refused(response: requests.Response, **_: object) -> None:
    """pooch would leave the connection open."""
    if not response.ok:
        response.close()


def _cause(error: Exception) -> str:
    """Why a download failed, in a few words."""
    if isinstance(error, requests.HTTPError) and error.response is not None:
        return f"HTTP {error.response.status_code} {error.response.reason}"
    if isinstance(error, requests.RequestException):
        return f"the connection failed or was dropped: {type(error).__name__}"
    if "SHA256" in str(error):
        return "its hash was wrong"
    return str(error)
