\ Open depots to serve two towns, for the most profit.
Maximize
 profit: - 12 open[a,1] - 7 open[b,1] + 5 ax + 4 ay + 2 bx + 6 by - 0.5 stock + 100
Subject To
 room_a: ax + ay - 8 open[a,1] <= 0
 room_b: bx + by - 5 open[b,1] <= 0
 town_x: ax + bx <= 6
 town_y: ay + by = 4
 balance: stock - ax >= -10
Bounds
 stock free
Binaries
 open[a,1] open[b,1]
End
