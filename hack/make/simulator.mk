.PHONY: test-simulator-full bench-simulator findings

test-simulator-full: ## Check the simulator against every reference farm, paper table and exact result (about 10 CPU-minutes)
	go test ./simulator -timeout 0 -v -run 'TestAgrees|Matches' -full

bench-simulator: ## Check the simulator's speed and memory, and time each policy's choice
	go test ./simulator -run '^$$' -bench Targets -benchtime 50x
	go test ./simulator -run '^$$' -bench Memory -benchtime 5x
	go test ./dispatcher/policy -run '^$$' -bench Pick -benchtime 200ms

findings: ## Regenerate docs/findings.md and its plots; TRACE=FILE adds a web server's trace
	go run ./bench/findings -trace "$${TRACE:-}"
