.PHONY: report test-inputs bench-logs bench-report fuzz-logs

report: ## Write bin/report.html from a sample log that the project makes
	@mkdir -p bin
	go run ./hack/samplelog > bin/shop.log
	go run ./cmd/serverfarm report bin/shop.log --pod-cpu 2 --core-price '$$0.04' --zone-price 0.02 -o bin/report.html

test-inputs: ## Fit the log of a real nginx before gunicorn and Node, and the metrics in a real Prometheus (3 minutes)
	@bash -c 'source hack/lib.sh; install_packages /usr/bin/gunicorn=gunicorn /usr/sbin/nginx=nginx-light /usr/bin/node=nodejs'
	@folder=$$(hack/prometheus.sh); PATH=$$folder:$$PATH:/usr/sbin go test -tags e2e -count 1 -p 1 -parallel 3 ./test/logs ./test/prometheus

bench-logs: ## Check the log reader's speed, and its memory from 1 to 10 million lines
	go test ./analysis/fit -run '^$$' -bench . -benchtime 2s

bench-report: ## Time report --all on a week of sixty services in a real Prometheus, and keep its pages in bin/
	@mkdir -p bin
	@folder=$$(hack/prometheus.sh); PATH=$$folder:$$PATH go test -tags e2e ./test/prometheus -run '^$$' -bench . -benchtime 1x -timeout 30m -args -report $$PWD/bin/all.html

fuzz-logs: ## Fuzz each log parser for 30 seconds
	for target in accesslog:TextLogs accesslog:JSONLines accesslog:Tables accesslog:FormatStrings series:Series datafile:Clock datafile:Table; do \
		go test ./analysis/input/$${target%:*} -run '^$$' -fuzz "^Fuzz$${target#*:}\$$" -fuzztime 30s; done
