// A unit square, turned by 30 degrees. `gmsh -2` or `-3` makes the meshes beside this file;
// "-setnumber solid 1" extrudes it, and "-setnumber quads 1" and "-setnumber named 0" spoil it.
DefineConstant[solid = 0, quads = 0, named = 1, size = 0.14];
Point(1) = {0, 0, 0, size};
Point(2) = {1, 0, 0, size};
Point(3) = {1, 1, 0, size};
Point(4) = {0, 1, 0, size};
Rotate {{0, 0, 1}, {0, 0, 0}, Pi / 6} { Point{1:4}; }
For k In {1:4}
  Line(k) = {k, k % 4 + 1};
EndFor
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};
If (quads)
  Recombine Surface{1};
EndIf
If (solid)
  made[] = Extrude {0, 0, 1} { Surface{1}; };
  Physical Surface("Side Walls") = {1, made[0], made[2], made[4]};
  Physical Surface("outlet") = {made[3]};
  Physical Surface("inlet") = {made[5]};
  Physical Volume("fluid") = {made[1]};
Else
  If (named)
    Physical Curve("Side Walls") = {1, 3};
  EndIf
  Physical Curve("outlet") = {2};
  Physical Curve("inlet") = {4};
  Physical Surface("fluid") = {1};
EndIf
