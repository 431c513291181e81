"""Remembers evaluations, so that no point is evaluated twice."""

import hashlib
from collections import OrderedDict
from collections.abc import Hashable
from typing import Any

import numpy as np
from scipy import sparse

from ._arrays import Array

_BUDGET_BYTES = 16 << 20
_BYTES_PER_KEY = 400
# However large they are: the iterate, a trial point and its correction.
_FEWEST_ENTRIES = 3
_LONGEST_PLAIN_KEY = 32
_NEGATIVE_ZERO = np.array(-0.0).tobytes()


def key_of(x: Array) -> bytes:
    plain = x.tobytes()
    if _NEGATIVE_ZERO in plain:
        plain = (x + 0.0).tobytes()  # The sum makes one zero of 0.0 and -0.0.
    return plain if x.size <= _LONGEST_PLAIN_KEY else hashlib.blake2b(plain).digest()


class _Store:
    """Forgets the least recently used entries once they outgrow the budget."""

    def __init__(self) -> None:
        self.entries: OrderedDict[Hashable, Any] = OrderedDict()
        self.bytes = self.users = 0


class Memo:
    """One function's share of a store."""

    def __init__(self, store: _Store) -> None:
        self._store, self._user = store, store.users
        store.users += 1

    def get(self, key: Hashable) -> Any:
        entries, key = self._store.entries, (self._user, key)
        value = entries.get(key)
        if value is not None:
            entries.move_to_end(key)
        return value

    def put(self, key: Hashable, value: Any) -> None:
        """A key of None stores nothing."""
        store, own = self._store, (self._user, key)
        if key is None or own in store.entries:
            return
        store.entries[own] = value
        store.bytes += _size(value)
        while store.bytes > _BUDGET_BYTES and len(store.entries) > _FEWEST_ENTRIES * store.users:
            store.bytes -= _size(store.entries.popitem(last=False)[1])


class Memos:
    """The values, the Jacobians and the Hessians of some functions, with one budget for each kind."""

    def __init__(self) -> None:
        self._stores = _Store(), _Store(), _Store()

    def shares(self) -> list[Memo]:
        return [Memo(store) for store in self._stores]


def _size(value: Any) -> int:
    if type(value) is np.ndarray:
        return _BYTES_PER_KEY + value.nbytes
    if sparse.issparse(value):
        return _BYTES_PER_KEY + value.data.nbytes + value.indices.nbytes + value.indptr.nbytes
    # An operator's memory cannot be seen, so only the fewest are kept.
    return _BYTES_PER_KEY + _BUDGET_BYTES
