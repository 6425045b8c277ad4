# Each is an objective to minimize, its variables, its constraints, and the status or the optimum.

# Stationary points where second order decides nothing
monkey: ["x^3 - 3*x*y^2", {x: {lower: -1, upper: 1}, y: {lower: -1, upper: 1}}, [], [-2, -1]]
shifted_inflection: ["(x-1000)^3", {x: {start: 1002, lower: 990}}, [], -1000]
sin_plus_x: ["sin(x) + x + (y-1)^2", {x: {start: 3.141592653589793, lower: 0, upper: 10}, y: 5}, [], 0]
high_power_const: ["sqrt(1e6 - x^8)", {x: {lower: -5, upper: 5}}, [], 780.6247497997998]
four_product: ["a*b*c*d", {a: {lower: -1, upper: 1}, b: {lower: -1, upper: 1}, c: {lower: -1, upper: 1}, d: {lower: -1, upper: 1}}, [], -1]
rotated_quartic: ["1e6*(x+2*y)^4 - (x-y)^4", {x: {lower: -2, upper: 2}, y: {lower: -1, upper: 1}}, [], -81]
sphere_cubic: ["x*y*z", {x: 1, y: 0, z: 0}, ["x^2+y^2+z^2 == 1"], -0.19245009]
curve_quartic: ["y", {x: {lower: -1, upper: 1}, y: 0}, ["y >= -x^4"], -1]
volume: ["-x*y*z", {x: {lower: 0}, y: {lower: 0}, z: {lower: 0}}, ["2*(x*y+y*z+x*z) <= 6"], -1]
peano: ["(y - x^2)*(y - 3*x^2) + x^8", {x: 0, y: 0}, [], -0.25]
cubic_valley: ["(y - x^3)^2 - x^8 + x^10", {x: 0, y: 0}, [], -0.08192]
orthant_face: ["x^2*y - 1e-3*z^4 + x*z", {x: {lower: 0, upper: 1}, y: {lower: 0, upper: 1}, z: {lower: 0, upper: 1}}, [], -1e-3]
rows_cone: ["x*y*z", {x: 0, y: 0, z: 0}, ["x - y >= 0", "y >= 0", "z <= 0", "x + y - z <= 3"], -1]
area_sq: ["-x^2*y^2", {x: 0, y: 0}, ["x^2/4e20 + y^2/1e-20 <= 1"], -1]
trilinear_eq: ["-w", {x: {lower: 0, upper: 2}, y: {lower: 0, upper: 2}, z: {lower: 0, upper: 2}, u: 0, w: 0}, ["u == x*y", "w == u*z", "x + y + z <= 3"], -1]
network_zero: ["(a*b*c - 1)^2", {a: 0, b: 0, c: 0}, [], 0]
coupled_inflection: ["(x+y-1)^3 + (x-y)^2", {x: {start: 2, lower: -1}, y: {start: 1, lower: -1}}, [], -27]
expanded_cubic: ["x^3 - 300*x^2 + 30000*x", {x: {start: 130, lower: 0}}, [], 0]
prod_sphere: ["-prod(x[i] for i in 1..5)", {"x[i in 1..5]": 0}, ["sum(x[i]^2 for i in 1..5) <= 5"], -1]
flat_in_a_large_unit: ["5 + y^2 + y - (x/1e12)^4 + (x/1e12)^6", {x: 0, y: 0}, [], 4.601852]
flat_in_two_units: ["(u*1e10)^4 - (v/1e10)^4 + (v/1e10)^6", {u: 0, v: 0}, [], -0.148148]
coinciding_points: ["-r", {r: 0, a: {lower: 0, upper: 1}, b: {lower: 0, upper: 1}, c: {lower: 0, upper: 1}}, ["(a-b)^2 >= r", "(b-c)^2 >= r", "(a-c)^2 >= r"], -0.25]
cusp_upwards: ["x", {x: {lower: -1}, y: 0}, ["x^2 == y^3"], -1]
cusp_sideways: ["-x", {x: {upper: 2}, y: 0}, ["y^2 == x^3"], -2]
flat_on_a_timestamp: ["(t - 1.7e9)^6 - (t - 1.7e9)^4", {t: 1.7e9}, [], -0.148148]
ellipse_top: ["y", {x: 0, y: 1e-9}, ["(x/1e7)^6 + (y/1e-9)^2 == 1"], -1e-9]
far_bump: ["-exp(-(x-10)^2)", {x: 0}, [], -1]
sigmoid_tail: ["(1/(1+exp(-x)) - 0.3)^2", {x: 30}, [], 0]
ellipse_osculate: ["-(x^2+(y-0.5)^2)", {x: 0, y: 0}, ["y >= x^2", "y <= 2"], -4.25]
mixed_money: ["1e9*(a-2)^2 + 1e-6*(b^4-2*b^2)", {a: {}, b: {}}, [], -1e-6]

# The same on the sparse path
big_buckle: ["sum((x[i+1]-x[i])^2 for i in 1..599) + x[1]^2 + x[600]^2 - 2.75e-5*sum(x[i]^2 for i in 1..600)", {"x[i in 1..600]": {lower: -1, upper: 1}}, [], -5.2868e-5]
one_of_900: ["sum(x[i]^4 for i in 1..900) - 2*x[733]^4", {"x[i in 1..900]": {lower: -1, upper: 1}}, [], -1]
one_cubic_eq: ["sum((x[i]-1)^2 for i in 1..900) + y^3", {"x[i in 1..900]": 0, y: {start: 2, lower: -1}}, ["x[1] + x[2] == 2"], -1]
kink_900: ["sum(x[i]^2 for i in 1..900) - abs(x[500])", {"x[i in 1..900]": 0}, [], -0.25]
triple_900: ["sum(x[i]^2 for i in 1..900) - u*v*w", {"x[i in 1..900]": 1, u: {lower: 0, upper: 1}, v: {lower: 0, upper: 1}, w: {lower: 0, upper: 1}}, [], -1]
open_900: ["sum((x[i]-1)^2 for i in 1..900) - y", {"x[i in 1..900]": 0, y: 0}, ["y >= x[1]"], unbounded]
budget_900: ["-sum(x[i] for i in 1..900)", {"x[i in 1..900]": {lower: 0}}, ["sum(x[i] for i in 1..900) <= 1e14"], -1e14]
conflict_900: ["sum(x[i]^2 for i in 1..900)", {"x[i in 1..900]": {upper: 1}}, ["sum(x[i] for i in 1..900) >= 900.001"], infeasible]

# Kinks and branches
max_valley: ["100*abs(x+y) - abs(x-y)", {x: {lower: -1, upper: 1}, y: {lower: -1, upper: 1}}, [], -2]
kink_bound: ["min(-x, 2*x)", {x: {start: 0, lower: -1, upper: 0}}, [], -2]
kink_row: ["x^2 - y", {x: 0, y: 0}, ["y <= abs(x)"], -0.25]
relu_flat: ["(max(x,0) - 1)^2", {x: 0}, [], 0]
branch_edge: ["x^2 if x <= 0 else -1 + (x-1)^2/2", {x: 0}, [], -1]
abs_eq: ["-y", {x: {lower: -1, upper: 0}, y: 0}, ["y == abs(x)"], -1]
abs_tiny: ["-abs(x - 1e-12)", {x: {start: 1e-12, lower: 0, upper: 2e-12}}, [], -1e-12]
abs_masked: ["1e6*y^2 + x^2 - 1e-3*abs(x)", {x: 0, y: 0}, [], -2.5e-7]
min_three: ["-min(x, y, z)", {x: {lower: -1, upper: 1}, y: {lower: -1, upper: 1}, z: {lower: -1, upper: 1}}, [], -1]
hinge_row: ["-z", {x: {lower: -1, upper: 1}, y: {lower: -1, upper: 1}, z: 0}, ["z <= max(x, y) - min(x, y)"], -2]
abs_saddle: ["10*abs(x - y) - (x + y)^2", {x: {lower: -1, upper: 1}, y: {lower: -1, upper: 1}}, [], -4]
step_at_the_start: ["(1 if x >= 0 else 0) + x^2", {x: 0}, [], 0]

# Units and offsets
timestamp_scaled: ["-t", {t: {start: 1.7, upper: 1.7}}, ["t >= 1.70000001"], infeasible]
timestamp_rows: ["a+b", {a: 1.7e9, b: 1.7e9}, ["b - a >= 60", "a >= 1.7e9", "b <= 1.7e9 + 50"], infeasible]
tiny_bound: ["x", {x: {start: 1, lower: 0}}, ["x >= 3e-14"], 3e-14]
tiny_circle: ["x + y", {x: 1, y: 1}, ["x^2 + y^2 <= 2e-24"], -2e-12]
nano_lp: ["-x - 2*y", {x: {lower: 0}, y: {lower: 0}}, ["x + y <= 3e-13", "y <= 1e-13"], -4e-13]
nano_conflict: ["x^2 + y^2", {x: 1, y: 1}, ["x + y <= 3e-12", "x + y >= 4e-12"], infeasible]
nano_disc: ["x", {x: 0, y: 0}, ["x^2 + y^2 <= 1e-20", "x >= 2e-10"], infeasible]
giga_lp: ["-x - 2*y", {x: {lower: 0}, y: {lower: 0}}, ["0.3*x + 0.7*y <= 3e15", "0.11*x - 0.13*y == 0"], -9.051724e15]
weights_lp: ["1e8*x - 1e-8*y", {x: {lower: 0}, y: {lower: 0, upper: 1}}, [], -1e-8]
likelihood_tiny: ["-(p^300*(1-p)^700)", {p: {start: 0.5, lower: 0, upper: 1}}, [], -5.0725e-266]
sqrt_edge: ["x - 1e-6*sqrt(x)", {x: {start: 1, lower: 0}}, [], -2.5e-13]
faint_slope: ["(x/1e-14 - 3)^2 + (y/1e14 - 3)^2", {x: 1, y: 1}, [], 0]
tiny_bounds_from_afar: ["x*y", {x: {start: 1, lower: 2e-12}, y: {start: 1, lower: 3e-12}}, [], 6e-24]
tiny_product: ["x", {x: 1, y: 1}, ["x*y >= 1e-20", "y <= 1e-5", "y >= 0"], 1e-15]

# Far away, with and without a limit
limit_1e21: ["-x", {x: 0}, ["x <= 1e21"], -1e21]
bound_1e100: ["-x", {x: {upper: 1e100}}, [], -1e100]
far_min: ["-x + x^2/2e30", {x: 0}, [], -5e29]
exp_box: ["-exp(x)", {x: {lower: 0, upper: 700}}, [], -1.0142320547e304]
exp_open: ["-exp(x)", {x: 0}, [], unbounded]
log_row: ["-x", {x: 2}, ["log(x) <= 60"], -1.1420073898e26]
log_far: ["-log(x) + x/1e25", {x: 1}, [], -56.5646]
hyperbola: ["-x", {x: 1, y: 1}, ["x*y == 1", "y >= 1e-14"], -1e14]
valley_open: ["(0.3*x - 0.7*y)^2 - x", {x: 0, y: 0}, [], unbounded]
parabola_open: ["(y - x^2)^2 - x", {x: 0, y: 0}, [], unbounded]
tiny_slope: ["1e-20*x + (y-1)^2", {x: 0, y: 0}, [], unbounded]
weights_open: ["1e8*x - 1e-8*y", {x: {lower: 0}, y: {lower: 0}}, [], unbounded]
spiral: ["-x + sin(y)", {x: 0, y: 0}, ["x - y <= 3"], unbounded]
pole: ["1/x", {x: {start: -1, upper: 0}}, [], unbounded]
cubic_open: ["x^3", {x: 1}, [], unbounded]
thin_strip: ["-x", {x: 0, y: 0}, ["y - 1e-12*x >= 0", "y <= 1"], -1e12]
slow_power: ["-x^0.01", {x: 1}, [], unbounded]

# Gains of fifth order, along a valley or a constraint that bends
fifth_in_a_valley: ["1e4*(y-sin(3*x))^2+(x-1)^5", {x: {start: 1, lower: -1}, y: 0.1411200080598672}, [], -32]
fifth_from_afar: ["1e4*(y-sin(3*x))^2+(x-1)^5", {x: {start: 2, lower: -1}, y: 0}, [], -32]
fifth_round_a_disc: ["x^5+x^2+y^2", {x: {start: 0.3, lower: -1}, y: -1}, ["x^2+y^2 >= 1"], 0]
fifth_on_a_circle: ["(x-0.6)^5+10*log(x^2+y^2)", {x: {start: 0.6, lower: -1}, y: 0.8}, ["x^2+y^2 >= 1"], -10.48576]

# Poles on a bound that is not zero
double_logarithm: ["log(log(x))", {x: {start: 3, lower: 1}}, [], unbounded]
shifted_logarithm: ["log(x-1)", {x: {start: 3, lower: 1}}, [], unbounded]

# Feasible, though it does not look so
near_parallel: ["y", {x: 0, y: 0}, ["x - y >= 1", "x - 1.000000001*y <= 0"], 1e9]
thin_wedge: ["x", {x: 0, y: 0}, ["y - 1e-10*x <= -1", "y >= 0"], 1e10]
scaled_chain: ["a", {a: 0, b: 0, c: 0}, ["a >= 1", "b >= 1e9*a", "c >= 1e9*b"], 1]
flat_row: ["x^2", {x: 0}, ["exp(-(x-100)^2) >= 0.5"], 9834.18]
flat_quartic_row: ["x^2+y^2", {x: 0, y: 0}, ["x^3*y^3 >= 1"], 2]
plateau_row: ["x^2", {x: 0}, ["tanh(x - 50) >= 0.5"], 2555.23]
exp_negative: ["x^2", {x: 0}, ["exp(x) <= -1"], infeasible]

# A constraint that is flat on both sides of its limit
reliability: ["x", {x: {lower: 0}}, ["normcdf((x-5000)/10) >= 0.975"], 5019.59964]
saturated_row: ["x", {x: 30}, ["tanh(x) >= 0.999999999"], 10.70821]

# The tip of a cone, where the constraint has no slope
cone_le: ["z-1.01*(0.6*x+0.8*y)", {x: {}, y: {}, z: {lower: 0, upper: 1}}, ["x^2+y^2 <= z^2"], -0.01]
cone3: ["z-3*(0.6*x+0.8*y)", {x: {}, y: {}, z: {lower: 0, upper: 1}}, ["x^2+y^2 <= z^2"], -2]
cone_true: ["1+z-0.9*(0.6*x+0.8*y)", {x: {}, y: {}, z: {lower: 0, upper: 1}}, ["x^2+y^2 <= z^2"], 1]
cone_ell: ["z-(x+y)", {x: {}, y: {}, z: {lower: 0, upper: 1}}, ["x^2+9*y^2 <= z^2"], -0.0540926]
cone_rot: ["u+v-2.1*x", {x: {}, u: {lower: 0, upper: 1}, v: {lower: 0, upper: 1}}, ["x^2 <= u*v"], -0.1]
cone_apex: ["z-1.01*(0.6*x+0.8*y)", {x: {}, y: {}, z: {lower: 0, upper: 1}}, ["x^2+y^2 == z^2"], -0.01]
cone_moved: ["z-(x+y)+12", {x: 5, y: 7, z: {lower: 0, upper: 1}}, ["(x-5)^2+9*(y-7)^2 <= z^2"], -0.0540926]

# Negative curvature in two among hundreds of variables that rest on bounds
big_copositive: ["sum(x[i]^2 for i in 1..600)+3*sum(x[i]*x[i+1] for i in 1..599)-2.02*x[7]*x[400]", {"x[i in 1..600]": {lower: 0, upper: 1}}, [], -0.02]

# A way down in another variable, where two constraints only touch
touching_peak: ["y - z^2", {x: 0, y: 0, z: {start: 0, lower: -1, upper: 1}}, ["(x-1)^2+y^2 <= 1", "(x+1)^2+y^2 <= 1"], -1]
touching_cubic: ["y + z^3", {x: 0, y: 0, z: {start: 0, lower: -1, upper: 1}}, ["(x-1)^2+y^2 <= 1", "(x+1)^2+y^2 <= 1"], -1]

# Bounds that are very near, by the size of a variable with an offset
offset_inflection: ["(x-1e6)^3 + (y-1)^2", {x: {start: 1000003, lower: 999990, upper: 1000010}, y: 3}, [], -1000]
offset_bound: ["(x-1.7e9)^3", {x: {start: 1700000003, lower: 1699999990}}, [], -1000]
steep_bound: ["log(1 - x + 1e-18)", {x: {start: 0.5, lower: 0, upper: 1}}, [], -41.44653]

# A variable whose whole range is near its bound, by the size of its start
nanoampere: ["-v*i", {v: {start: 5, lower: 0}, i: {start: 1, lower: 0}}, ["i == 1e-9 - 1e-15*(exp(v/0.025) - 1)"], -2.596686e-10]
nanoampere_far: ["-v*i", {v: {start: 4, lower: 0}, i: {start: 1, lower: 0}}, ["i == 1e-9 - 1e-15*(exp(v/0.025) - 1)"], -2.596686e-10]
tangent_parabolas: ["x^2 - y", {x: {start: 0, upper: 1}, y: 0}, ["y >= x^2", "y <= x^2 + x^3"], -1]
nested_parabolas: ["x^2 - y", {x: {start: -0.5, upper: 1}, y: 0}, ["y >= x^2/2", "y <= x^2 + x^3"], -1]
