package rig

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/test/kit/loadgen"
)

// RiseAndFall is traffic that rises fourfold and falls again. Its plateaus begin once the count has had time to follow.
func RiseAndFall() []loadgen.Phase {
	const low, high = 100, 400
	return []loadgen.Phase{
		{Name: "starting", Duration: 12 * time.Second, From: low / 5, To: low},
		loadgen.Steady("settling", 14*time.Second, low),
		loadgen.Steady("low plateau", 30*time.Second, low),
		{Name: "rising", Duration: 16 * time.Second, From: low, To: high},
		loadgen.Steady("settling", 14*time.Second, high),
		loadgen.Steady("high plateau", 30*time.Second, high),
		{Name: "falling", Duration: 6 * time.Second, From: high, To: low},
		loadgen.Steady("settling", 22*time.Second, low),
		loadgen.Steady("last plateau", 30*time.Second, low),
	}
}

// IsPlateau says whether the farm should have settled in this phase of [RiseAndFall].
func IsPlateau(phase loadgen.Phase) bool { return strings.HasSuffix(phase.Name, "plateau") }

// PhaseReport is one phase of traffic: what the load generator measured, and what the farm said meanwhile.
type PhaseReport struct {
	loadgen.Result
	Statuses []v1alpha1.ServerFarmStatus
}

// Last is the farm's status at the end of the phase.
func (s PhaseReport) Last() v1alpha1.ServerFarmStatus { return s.Statuses[len(s.Statuses)-1] }

// Predicted is the mean of the farm's predictions during the phase, in seconds, or 0 if one was no number.
func (s PhaseReport) Predicted() float64 {
	var sum time.Duration
	for _, status := range s.Statuses {
		predicted, err := time.ParseDuration(status.ResponseTime.Predicted)
		if err != nil {
			return 0
		}
		sum += predicted
	}
	return sum.Seconds() / float64(len(s.Statuses))
}

const loadPod = `{"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "load"}, "spec": {
  "restartPolicy": "Never", "automountServiceAccountToken": false, "terminationGracePeriodSeconds": 1,
  "securityContext": {"runAsNonRoot": true, "seccompProfile": {"type": "RuntimeDefault"}},
  "containers": [{"name": "load", "image": "localhost/serverfarm-sample:dev", "args": ["load", "--url", %q, "--phases", %q],
    "securityContext": {"allowPrivilegeEscalation": false, "capabilities": {"drop": ["ALL"]}}}]}}`

// StartTraffic starts a pod that sends the phases to the farm's Service.
func (c Cluster) StartTraffic(ctx context.Context, phases []loadgen.Phase) error {
	// By address, since the local cluster has no DNS.
	address, err := c.Kubectl(ctx, "get", "service", FarmName, "--output", "jsonpath={.spec.clusterIP}")
	if err != nil {
		return err
	}
	schedule, err := json.Marshal(phases)
	if err != nil {
		return err
	}
	if err := c.Apply(ctx, fmt.Sprintf(loadPod, "http://"+net.JoinHostPort(address, "8080"), schedule)); err != nil {
		return err
	}
	_, err = c.Kubectl(ctx, "wait", "pod/load", "--for", "condition=Ready", "--timeout", "3m")
	return err
}

// FollowTraffic returns when the traffic has ended. Meanwhile it reads the farm every few seconds,
// and calls tick with the phase under way.
func (c Cluster) FollowTraffic(ctx context.Context, phases []loadgen.Phase, tick func(loadgen.Phase)) ([]PhaseReport, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	results, failure := make(chan loadgen.Result), make(chan error, 1)
	go func() { failure <- c.readResults(ctx, results) }()

	reports := make([]PhaseReport, len(phases))
	ticker := time.NewTicker(5 * time.Second)
	defer ticker.Stop()
	for current := 0; current < len(phases); {
		report := &reports[current]
		select {
		case err := <-failure:
			return nil, errors.Join(fmt.Errorf("the load generator stopped in phase %q", phases[current].Name), err)
		case report.Result = <-results:
			current++
		case <-ticker.C:
			tick(phases[current])
		}
		farm, err := c.Farm(ctx)
		if err != nil {
			return nil, err
		}
		report.Statuses = append(report.Statuses, farm.Status)
	}
	return reports, nil
}

func (c Cluster) readResults(ctx context.Context, results chan<- loadgen.Result) error {
	logs := c.command(ctx, "logs", "--follow", "pod/load")
	output, err := logs.StdoutPipe()
	if err != nil {
		return err
	}
	if err := logs.Start(); err != nil {
		return err
	}
	for lines := bufio.NewScanner(output); lines.Scan(); {
		var result loadgen.Result
		if err := json.Unmarshal(lines.Bytes(), &result); err != nil {
			return fmt.Errorf("it printed %q", lines.Text())
		}
		select {
		case results <- result:
		case <-ctx.Done():
		}
	}
	return logs.Wait()
}
