from .symbol import SymbolCode as SymbolCode
