// An L-shaped bracket with a fillet, which hangs from the top of its leg. Drawn in mm, saved in
// metres. It is split along x = 25 and y = 25, so that those planes can bound a stretch.
// gmsh -2 bracket.geo
SetFactory("OpenCASCADE");
width = 30; // of the leg and of the arm
height = 90;
reach = 100;
fillet = 15;
split = 25;
grip = 15; // the length of the leg's end, where stresses depend on how it is fastened
e = 1e-3; // slack of the boxes that select entities

Rectangle(1) = {0, 0, 0, reach, height - grip};
Rectangle(2) = {width, width, 0, 2*reach, 2*height, fillet};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
Rectangle(4) = {0, height - grip, 0, width, grip};
Rectangle(5) = {0, 0, 0, split, height};
Rectangle(6) = {0, 0, 0, reach, split};
BooleanFragments{ Surface{:}; Delete; }{}

Physical Surface("body") = Surface In BoundingBox{-e, -e, -e, reach + e, height - grip + e, e};
Physical Surface("grip") = Surface In BoundingBox{-e, height - grip - e, -e, reach, height + e, e};
Physical Curve("wall") = Curve In BoundingBox{-e, height - e, -e, reach, height + e, e};
Physical Curve("tip") = Curve In BoundingBox{reach - e, -e, -e, reach + e, height, e};

Mesh.MeshSizeMax = 10;
Mesh.MeshSizeFromCurvature = 32;
Mesh.ElementOrder = 2;
Mesh.ScalingFactor = 0.001;
