.PHONY: scoreboard bench-scaling bench-estimates bench-wake

bench-scaling: ## Compare autoscalers on the traces in the folder TRACES, and draw plots in bin/ (an hour of CPU; KEEP=folder saves the peers' part)
	mkdir -p bin && go run ./bench/scaling -traces "$${TRACES:-}" -keep "$${KEEP:-}" -images bin

bench-estimates: ## Check the estimates of service time and parallelism on real processes (Linux, 5 minutes)
	go run ./bench/dataplane estimates

bench-wake: ## Time ten wakes from zero on a local cluster (4 minutes)
	@SERVERFARM_JUDGE_TIMES=1 $(MAKE) e2e RUN=SleepsAndWakes

scoreboard: ## Hold the scaler to its goals on simulated apps and traffic (4 minutes of CPU); ROWS=regexp picks some
	go run ./bench/scoreboard -rows "$${ROWS:-}"
