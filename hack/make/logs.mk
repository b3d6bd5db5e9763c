.PHONY: report test-inputs bench-logs fuzz-logs

report: ## Write bin/report.html from a sample log that the project makes
	@mkdir -p bin
	go run ./hack/samplelog > bin/shop.log
	go run ./cmd/serverfarm report bin/shop.log -o bin/report.html

test-inputs: ## Fit the log of a real nginx before gunicorn, and the metrics in a real Prometheus (3 minutes)
	@bash -c 'source hack/lib.sh; install_packages /usr/bin/gunicorn=gunicorn /usr/sbin/nginx=nginx-light'
	@folder=$$(hack/prometheus.sh); PATH=$$folder:$$PATH:/usr/sbin go test -tags e2e -count 1 -p 1 ./test/logs ./test/prometheus

bench-logs: ## Check the log reader's speed, and its memory from 1 to 10 million lines
	go test ./analysis/fit -run '^$$' -bench . -benchtime 2s

fuzz-logs: ## Fuzz each log parser for 30 seconds
	for target in accesslog:TextLogs accesslog:JSONLines accesslog:Tables accesslog:FormatStrings series:Series datafile:Clock datafile:Table; do \
		go test ./analysis/input/$${target%:*} -run '^$$' -fuzz "^Fuzz$${target#*:}\$$" -fuzztime 30s; done
