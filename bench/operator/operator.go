package main

import (
	"bufio"
	"context"
	"net/http"
	"os"
	"os/exec"
	"strconv"
	"strings"

	"github.com/serverfarm-operator/serverfarm/test/kit/launch"
)

type operator struct {
	command *exec.Cmd
	metrics string
}

// startOperator holds no lease, so that every write is one for a farm.
func startOperator(ctx context.Context, program, kubeconfig string) (*operator, error) {
	o := &operator{metrics: launch.FreeAddress()}
	o.command = exec.CommandContext(ctx, program, "--kubeconfig", kubeconfig, "--image", "serverfarm:test", "--log-level", "error",
		"--leader-elect=false", "--metrics-listen", o.metrics, "--health-listen", "0")
	o.command.Stderr = os.Stderr
	if err := o.command.Start(); err != nil {
		return nil, err
	}
	return o, nil
}

func (o *operator) stop() {
	if o != nil {
		_ = o.command.Process.Kill()
		_ = o.command.Wait()
	}
}

type usage struct {
	cpuSeconds, writes float64
	measuredFarms      int
}

func (o *operator) usage(ctx context.Context) (u usage, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+o.metrics+"/metrics", nil)
	if err != nil {
		return u, err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return u, err
	}
	defer response.Body.Close()
	lines := bufio.NewScanner(response.Body)
	for lines.Scan() {
		series, figure, _ := strings.Cut(lines.Text(), " ")
		value, _ := strconv.ParseFloat(figure, 64)
		switch name, labels, _ := strings.Cut(series, "{"); {
		case name == "process_cpu_seconds_total":
			u.cpuSeconds = value
		case name == "rest_client_requests_total" && !strings.Contains(labels, `method="GET"`):
			u.writes += value
		case name == "serverfarm_observed_seconds":
			u.measuredFarms++
		}
	}
	return u, lines.Err()
}
