from .counts import QUIET as QUIET
from .counts import CountFilter as CountFilter
from .counts import Recent as Recent
