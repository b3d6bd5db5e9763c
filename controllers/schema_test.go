package controllers_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/yaml"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/controllers/convert"
)

func containerWith(fields string) string {
	return "template: {spec: {containers: [{name: app, image: shop, " + fields + "}]}}"
}

func TestBadSpecIsRefusedWithItsFix(t *testing.T) {
	b := newNamespace(t)
	for name, c := range map[string]struct{ fields, field, advice string }{
		"number with no unit":      {`target: {responseTime: 200}`, "spec.target.responseTime", "such as 200ms"},
		"text with no unit":        {`target: {responseTime: "200"}`, "spec.target.responseTime", "such as 200ms"},
		"unknown unit":             {`target: {responseTime: 2d}`, "spec.target.responseTime", "us, ms, s, m or h"},
		"negative time":            {`target: {responseTime: -1s}`, "spec.target.responseTime", "such as 200ms"},
		"overflowing time":         {`target: {responseTime: 9999999999h}`, "spec.target.responseTime", "such as 200ms"},
		"zero target":              {`target: {responseTime: 0s}`, "spec.target.responseTime", "above zero"},
		"bare zero":                {`target: {responseTime: 0}`, "spec.target.responseTime", "such as 200ms"},
		"unknown statistic":        {`target: {responseTime: 1s, statistic: p97}`, "spec.target.statistic", `"p99.9"`},
		"minimum above maximum":    {`minReplicas: 51`, "spec.minReplicas", "raise maxReplicas"},
		"zero with no dispatchers": {"minReplicas: 0\ndispatchers: {placement: Sidecar}", "spec.minReplicas", "placement to Dedicated"},
		"too few dispatchers":      {`dispatchers: {maxReplicas: 1}`, "spec.dispatchers.minReplicas", "lower minReplicas"},
		"unknown policy":           {`routing: {policy: Fastest}`, "spec.routing.policy", `"JIQ"`},
		"timeout with no unit":     {`routing: {requestTimeout: 30}`, "spec.routing.requestTimeout", "such as 200ms"},
		"timeout beyond grace":     {`routing: {requestTimeout: 5m}`, "spec.routing.requestTimeout", "terminationGracePeriodSeconds"},
		"our port":                 {`port: 17081`, "spec.port", "another port"},
		"our port in the pod":      {containerWith("ports: [{containerPort: 17082}]"), "spec.template", "another port"},
		"our container's name":     {`template: {spec: {containers: [{name: serverfarm}]}}`, "spec.template", "rename"},
		"no container":             {`template: {}`, "spec.template", "spec.containers"},
		"two templates":            {`workloadRef: {name: old}`, "spec", "exactly one of scaleTargetRef, template and workloadRef"},
		"pools of their workload":  {scalesShop + "\npools: [{name: a}]", "spec.pools", "one count and one template"},
		"routing in their pods":    {scalesShop + "\ndispatchers: {placement: Sidecar}", "spec.dispatchers.placement", "set it to Dedicated"},
		"advice on our own count":  {`scaling: {mode: Recommend}`, "spec.scaling.mode", "needs scaleTargetRef"},
		"a farm of a farm":         {"template: null\nscaleTargetRef: {apiVersion: serverfarm.io/v1alpha1, kind: ServerFarm, name: a}", "spec.scaleTargetRef", "can't scale a farm"},
		"a path for a name":        {"template: null\nscaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: ../a}", "spec.scaleTargetRef.name", "should match"},
		"two ports of one name":    {`service: {passThrough: [{name: http, port: 81}]}`, "spec.service.passThrough", "set portName"},
		"pool of no speed":         {`pools: [{name: a, speed: 0}]`, "spec.pools[0].speed", "from 0.01"},
		"host network":             {`template: {spec: {hostNetwork: true, containers: [{name: app}]}}`, "spec.template", "remove hostNetwork"},
		"declared but empty":       {`workload: {source: Declared}`, "spec.workload", "requestsPerSecond and serviceTime"},
		"negative rate":            {`workload: {requestsPerSecond: -1}`, "spec.workload.requestsPerSecond", "above 0"},
		"misspelt field":           {`maxReplica: 3`, "spec.maxReplica", "unknown field"},
		"undecodable quantity":     {containerWith(`resources: {limits: {cpu: "1e1.5"}}`), "limits.cpu", "should match"},
		"endless quantity":         {`workload: {variability: "1e999999999"}`, "spec.workload.variability", "plain number"},
		"undecodable probe port":   {containerWith("livenessProbe: {tcpSocket: {port: 99999999999}}"), "tcpSocket.port", "less than"},
		"undecodable integer":      {containerWith("livenessProbe: {periodSeconds: 99999999999}"), "periodSeconds", "2147483647"},
	} {
		err := b.tryFarm(c.fields)
		if err == nil {
			t.Fatalf("%s: accepted", name)
		}
		if !strings.Contains(err.Error(), c.field) || !strings.Contains(err.Error(), c.advice) {
			t.Errorf("%s: want %q and %q in: %v", name, c.field, c.advice, err)
		}
	}
}

func TestNameThatNoServiceCanHaveIsRefused(t *testing.T) {
	b := newNamespace(t)
	for _, name := range []string{"shop.v2", "2shop", strings.Repeat("s", 51)} {
		var farm v1alpha1.ServerFarm
		b.must(yaml.Unmarshal([]byte(smallestFarm), &farm))
		farm.Name = name
		if err := b.client.Create(t.Context(), &farm); err == nil || !strings.Contains(err.Error(), "at most 50 lower-case") {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestNewFarmDoesNotLookReconciled(t *testing.T) {
	b := newNamespace(t)
	b.createFarm()
	if got := get[v1alpha1.ServerFarm](b, "shop").Status.ObservedGeneration; got != -1 {
		t.Errorf("observedGeneration = %d, want -1", got)
	}
}

func TestCommandLineAndAPIServerDefaultAlike(t *testing.T) {
	b := newNamespace(t)
	b.createFarm()
	var raw v1alpha1.ServerFarm
	b.must(yaml.Unmarshal([]byte(smallestFarm), &raw))
	fromFile, err := convert.Goal(raw.Spec)
	b.must(err)
	fromServer, err := convert.Goal(get[v1alpha1.ServerFarm](b, "shop").Spec)
	b.must(err)
	if diff := cmp.Diff(fromServer, fromFile); diff != "" {
		t.Error(diff)
	}
}

func TestSamplesAreAccepted(t *testing.T) {
	b := newNamespace(t)
	paths, err := filepath.Glob("../config/samples/*.yaml")
	if err != nil || len(paths) == 0 {
		t.Fatalf("no samples: %v", err)
	}
	for _, path := range paths {
		text, err := os.ReadFile(path)
		b.must(err)
		var sample unstructured.Unstructured
		b.must(yaml.Unmarshal(text, &sample))
		if err := b.client.Create(t.Context(), &sample, client.FieldValidation("Strict")); err != nil {
			t.Errorf("%s: %v", path, err)
		}
	}
}
