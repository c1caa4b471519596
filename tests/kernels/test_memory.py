import threading

import numpy as np
import pytest

from qnfast.kernels import jit
from qnfast.kernels.lanes import WIDTH, vector_zero
from qnfast.kernels.pages import map_pages
from qnfast.kernels.rows import entry, keep_alive, one_lane, table_of

_table = table_of(per_lane="value")


@jit.kernel
def entries_from(values, first):
    memory, found = np.zeros(4 * WIDTH), np.empty(WIDTH)
    rows = _table(jit.int64(memory.ctypes.data), 1, vector_zero())[0]
    rows[0].value = entry(rows, values, first, 0)
    for lane in range(WIDTH):
        found[lane] = one_lane(rows[0], lane).value
    keep_alive(memory)
    return found


def test_the_last_design_fills_the_spare_lanes_and_a_lone_row_is_every_designs():
    assert entries_from(np.arange(5.0)[:, None], 2).tolist() == [2, 3] + [4] * (WIDTH - 2)
    assert entries_from(np.array([[7.0]]), 40).tolist() == [7] * WIDTH


@pytest.mark.skipif(not jit.IS_CHECKED, reason="needs NUMBA_BOUNDSCHECK")
def test_a_design_past_the_end_is_out_of_bounds():
    with pytest.raises(IndexError):
        entries_from(np.arange(5.0)[:, None], 5)


def test_mapping_pages_loses_nothing_that_another_thread_writes_meanwhile():
    map_pages(np.zeros(2**12))
    for _ in range(10):
        values = np.empty(2**22)
        writer = threading.Thread(target=values.fill, args=(np.pi,))
        writer.start()
        map_pages(values)
        writer.join()
        assert (values == np.pi).all()
