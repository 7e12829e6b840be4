"""One model in both formats. Its optimum is 137: both depots open, ax 6, by 4 and stock -4."""

from tests import SAVED

LP = (SAVED / "model-v1.lp").read_text()
MPS = """\
NAME depots
OBJSENSE
    MAX
ROWS
 N profit
 L room_a
 L room_b
 L town_x
 E town_y
 G balance
COLUMNS
 M1 'MARKER' 'INTORG'
 open[a,1] profit -12 room_a -8
 open[b,1] profit -7 room_b -5
 M2 'MARKER' 'INTEND'
 ax profit 5 room_a 1
 ax town_x 1 balance -1
 ay profit 4 room_a 1
 ay town_y 1
 bx profit 2 room_b 1
 bx town_x 1
 by profit 6 room_b 1
 by town_y 1
 stock profit -0.5 balance 1
RHS
 rhs profit -100 town_x 6
 rhs town_y 4 balance -10
BOUNDS
 UP bnd open[a,1] 1
 BV bnd open[b,1]
 FR bnd stock
ENDATA
"""
OPTIMUM = 137


def changed(text, old, new):
    assert old in text
    return text.replace(old, new, 1)
