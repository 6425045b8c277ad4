g3 1 1 0	# problem fence
 3 3 1 2 0 	# vars, constraints, objectives, ranges, eqns
 0 1 0 0 0 0	# nonlinear constrs, objs; ccons: lin, nonlin, nd, nzlb
 0 0	# network constraints: nonlinear, linear
 0 3 0 	# nonlinear vars in constraints, objectives, both
 0 0 0 1	# linear network variables; functions; arith, flags
 0 0 0 0 0 	# discrete variables: binary, integer, nonlinear (b,c,o)
 4 3 	# nonzeros in Jacobian, obj. gradient
 7 7	# max name lengths: constraints, variables
 0 0 0 0 0	# common exprs: b,c,o,c1,o1
C0	#money
n0
C1	#room[1]
n0
C2	#room[2]
n0
O0 1	#area
o0	#+
o0	#+
o2	#*
v0	#side[1]
v1	#side[2]
o16	#-
o5	#^
o0	#+
v2	#gate
n-1
n2
n1
x3	# initial guess
0 1	#side[1]
1 1	#side[2]
2 3	#gate
r	#3 ranges (rhs's)
1 40	#money
0 1 50	#room[1]
0 1 50	#room[2]
b	#3 bounds (on variables)
0 0 100	#side[1]
0 0 200	#side[2]
2 2	#gate
k2	#intermediate Jacobian column lengths
2
4
J0 2	#money
0 2
1 4
J1 1	#room[1]
0 1
J2 1	#room[2]
1 1
G0 3	#area
0 0
1 0
2 0
