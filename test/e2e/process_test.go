//go:build e2e

package e2e

import (
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
)

// processes returns the local cluster's processes, and no others, that run one of the programs
// and have the given variable in their environment. An empty variable matches any.
func (f farm) processes(variable string, programs ...string) (found []int) {
	f.Helper()
	root, err := os.ReadFile(filepath.Join(os.Getenv("SERVERFARM_LOCAL_CLUSTER"), "pid"))
	f.must(err)
	fields := func(pid, file string) []string {
		// A process may end at any time, and then has none.
		data, _ := os.ReadFile(filepath.Join("/proc", pid, file))
		return strings.Split(string(data), "\x00")
	}
	for queue := strings.Fields(string(root)); len(queue) > 0; queue = queue[1:] {
		pid := queue[0]
		threads, _ := os.ReadDir(filepath.Join("/proc", pid, "task"))
		for _, thread := range threads {
			queue = append(queue, strings.Fields(fields(pid, "task/"+thread.Name()+"/children")[0])...)
		}
		if slices.Contains(programs, fields(pid, "cmdline")[0]) && slices.Contains(fields(pid, "environ"), variable) {
			number, err := strconv.Atoi(pid)
			f.must(err)
			found = append(found, number)
		}
	}
	if len(found) < len(programs) {
		f.Fatalf("found the processes %v for %v with %s", found, programs, variable)
	}
	return found
}

func (f farm) signalPod(victim pod, signal syscall.Signal, programs ...string) {
	f.Helper()
	for _, pid := range f.processes("HOSTNAME="+victim.name, programs...) {
		f.must(syscall.Kill(pid, signal))
	}
}

func (f farm) awaitRestart(victim pod) {
	f.Helper()
	f.kubectl("wait", "pod/"+victim.name, "--for", "jsonpath={.status.containerStatuses[0].restartCount}=1", "--timeout", "2m")
	f.kubectl("wait", "pod/"+victim.name, "--for", "condition=Ready", "--timeout", "2m")
}

// metric reads an unlabelled metric of a dispatcher or a sidecar.
func (f farm) metric(of pod, name string) float64 {
	f.Helper()
	for line := range strings.Lines(f.scrape(of.url(contract.AdminPort))) {
		if figure, found := strings.CutPrefix(line, name+" "); found {
			value, err := strconv.ParseFloat(strings.TrimSpace(figure), 64)
			f.must(err)
			return value
		}
	}
	f.Fatalf("%s has no metric %s", of.name, name)
	return 0
}

func (f farm) scrape(url string) string {
	f.Helper()
	client := http.Client{Timeout: 30 * time.Second, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Get(url + contract.MetricsPath)
	f.must(err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	f.must(err)
	return string(text)
}

func (p pod) url(port int) string { return "http://" + net.JoinHostPort(p.address, strconv.Itoa(port)) }
