function mpc = feeder
% An invented 11 kV feeder with three tie lines, in MATPOWER's case format.
mpc.version = '2';
mpc.baseMVA = 10;

% bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [ % in kW and kvar
	1	3	0	0	0	0	1	1	0	11	1	1.1	0.9;
	2	1	120	50	0	0	1	1	0	11	1	1.1	0.9;
	3	1	200	90	0	0	1	1	0	11	1	1.1	0.9;
	4	1	340	160	0	0	1	1	0	11	1	1.1	0.9;
	5	1	280	110	0	0	1	1	0	11	1	1.1	0.9;
	6	1	410	220	0	0	1	1	0	11	1	1.1	0.9;
	7	1	90	30	0	0	1	1	0	11	1	1.1	0.9;
	8	1	150	60	0	0	1	1	0	11	1	1.1	0.9;
	9	1	60	20	0	0	1	1	0	11	1	1.1	0.9;
	10	1	310	140	0	0	1	1	0	11	1	1.1	0.9;
	11	1	230	100	0	0	1	1	0	11	1	1.1	0.9;
	12	1	170	80	0	0	1	1	0	11	1	1.1	0.9;
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
	1	0	0	10	-10	1	10	1	10	0;
];

% from to r x b rateA rateB rateC ratio angle status angmin angmax
mpc.branch = [ % in ohms
	1	2	0.3	0.25	0	0	0	0	0	0	1	-360	360;
	2	3	0.45	0.35	0	0	0	0	0	0	1	-360	360;
	3	4	0.6	0.4	0	0	0	0	0	0	1	-360	360;
	4	5	0.8	0.55	0	0	0	0	0	0	1	-360	360;
	5	6	0.7	0.5	0	0	0	0	0	0	1	-360	360;
	1	7	0.4	0.3	0	0	0	0	0	0	1	-360	360;
	7	8	0.55	0.4	0	0	0	0	0	0	1	-360	360;
	8	9	0.65	0.45	0	0	0	0	0	0	1	-360	360;
	3	10	0.9	0.6	0	0	0	0	0	0	1	-360	360;
	10	11	0.75	0.5	0	0	0	0	0	0	1	-360	360;
	11	12	0.85	0.6	0	0	0	0	0	0	1	-360	360;
	6	9	0.7	0.5	0	0	0	0	0	0	0	-360	360;
	12	5	1.1	0.8	0	0	0	0	0	0	0	-360	360;
	7	11	1.2	0.9	0	0	0	0	0	0	0	-360	360;
];

define_constants;
Vbase = mpc.bus(1, BASE_KV) * 1e3;
Sbase = mpc.baseMVA * 1e6;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
