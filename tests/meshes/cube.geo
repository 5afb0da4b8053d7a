// A unit square or cube in two halves, with groups that overlap. Each mesh in cube/ is named after the
// dimension, the format and the arguments that made it, as in
//   gmsh cube.geo -3 -format msh22 -bin -setnumber baffle 1 -setnumber dimension 3
// "partitioned" stands for -part 3, "parametric" for -save_parametric, "split" for -part 2 -part_split,
// "shares" for -part 3 -setnumber Mesh.PartitionOldStyleMsh2 0, and "quadratic" for -order 2.
DefineConstant[dimension = 2, baffle = 0, stray = 0, periodic = 0, tilted = 0, no_groups = 0, no_domain = 0];
SetFactory("OpenCASCADE");
Mesh.MeshSizeMin = 1;
If (dimension == 2)
  Rectangle(1) = {0, 0, 0, 0.5, 1};
  Rectangle(2) = {0.5, 0, 0, 0.5, 1};
  If (tilted) Rotate {{1, 0, 0}, {0, 0, 0}, Pi / 6} { Surface{1, 2}; } EndIf
  BooleanFragments{ Surface{1, 2}; Delete; }{}
  walls[] = Abs(CombinedBoundary{ Surface{1, 2}; });
  lid[] = Curve In BoundingBox{-1, 0.9, -1, 2, 2, 1};
  left[] = Curve In BoundingBox{-1, -1, -1, 0.1, 2, 1};
  right[] = Curve In BoundingBox{0.9, -1, -1, 2, 2, 1};
  middle[] = Curve In BoundingBox{0.4, -1, -1, 0.6, 2, 1};
  If (periodic) Periodic Curve{right[]} = {left[]} Translate{1, 0, 0}; EndIf
  If (!no_groups)
    Physical Curve("lid", 3) = {lid[]};
    Physical Curve("walls", 7) = {-walls[0], walls[{1:#walls[] - 1}]};
    Physical Curve(12) = {-left[0]};
    If (baffle) Physical Curve("baffle") = {middle[]}; EndIf
    If (!no_domain && !stray) Physical Surface("fluid", 7) = {1, 2}; EndIf
    If (!no_domain) Physical Surface("half", 8) = {2}; EndIf
  EndIf
Else
  Box(1) = {0, 0, 0, 0.5, 1, 1};
  Box(2) = {0.5, 0, 0, 0.5, 1, 1};
  BooleanFragments{ Volume{1, 2}; Delete; }{}
  walls[] = Abs(CombinedBoundary{ Volume{1, 2}; });
  lid[] = Surface In BoundingBox{-1, 0.9, -1, 2, 2, 2};
  left[] = Surface In BoundingBox{-1, -1, -1, 0.1, 2, 2};
  right[] = Surface In BoundingBox{0.9, -1, -1, 2, 2, 2};
  middle[] = Surface In BoundingBox{0.4, -1, -1, 0.6, 2, 2};
  If (periodic) Periodic Surface{right[]} = {left[]} Translate{1, 0, 0}; EndIf
  If (!no_groups)
    Physical Surface("lid", 3) = {lid[]};
    Physical Surface("walls", 7) = {-walls[0], walls[{1:#walls[] - 1}]};
    Physical Surface(12) = {-left[0]};
    If (baffle) Physical Surface("baffle") = {middle[]}; EndIf
    If (!no_domain && !stray) Physical Volume("fluid", 7) = {1, 2}; EndIf
    If (!no_domain) Physical Volume("half", 8) = {2}; EndIf
  EndIf
EndIf
