package controllers_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/yaml"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
)

// restoreReleased stores the resources of every release with their statuses, and returns them as the files have them.
func (b *bench) restoreReleased() (released []unstructured.Unstructured) {
	b.Helper()
	paths, err := filepath.Glob("testdata/released/*.yaml")
	b.must(err)
	for _, path := range paths {
		text, err := os.ReadFile(path)
		b.must(err)
		for document := range strings.SplitSeq(string(text), "\n---\n") {
			var object unstructured.Unstructured
			b.must(yaml.Unmarshal([]byte(document), &object))
			if list, err := object.ToList(); err == nil && object.IsList() {
				released = append(released, list.Items...)
			} else {
				released = append(released, object)
			}
		}
	}
	strict := client.FieldValidation(metav1.FieldValidationStrict)
	for _, item := range released {
		stored := item.DeepCopy()
		delete(stored.Object, "metadata")
		stored.SetName(item.GetName())
		b.must(b.client.Create(b.Context(), stored, strict))
		stored.Object["status"] = item.Object["status"]
		b.must(b.client.Status().Update(b.Context(), stored, strict))
	}
	return released
}

// losses lists the values of one JSON document that another lacks or changes. It may add to them.
func losses(path string, was, is any) (lost []string) {
	switch was := was.(type) {
	case map[string]any:
		fields, _ := is.(map[string]any)
		for name, value := range was {
			lost = append(lost, losses(path+"."+name, value, fields[name])...)
		}
		if fields != nil {
			return lost
		}
	case []any:
		if items, _ := is.([]any); len(items) == len(was) {
			for i := range was {
				lost = append(lost, losses(fmt.Sprintf("%s[%d]", path, i), was[i], items[i])...)
			}
			return lost
		}
	default:
		// Go writes the quantity 1.5 as 1500m.
		before, notNumber := resource.ParseQuantity(fmt.Sprint(was))
		after, notNumberNow := resource.ParseQuantity(fmt.Sprint(is))
		if was == is || notNumber == nil && notNumberNow == nil && before.Equal(after) {
			return nil
		}
	}
	return []string{fmt.Sprintf("%s was %v and is %v", path, was, is)}
}

func TestReleasedResourcesOpenWhole(t *testing.T) {
	b := newNamespace(t)
	released := b.restoreReleased()
	if len(released) < 4 {
		t.Fatalf("only %d resources were read", len(released))
	}
	for i, item := range released {
		var typed client.Object = &v1alpha1.ServerFarm{}
		if item.GetKind() == "FarmSimulation" {
			typed = &v1alpha1.FarmSimulation{}
		}
		b.must(b.client.Get(t.Context(), client.ObjectKey{Name: item.GetName()}, typed))
		typed.GetObjectKind().SetGroupVersionKind(released[i].GroupVersionKind())
		text, err := json.Marshal(typed)
		b.must(err)
		var opened unstructured.Unstructured
		b.must(opened.UnmarshalJSON(text))
		for _, part := range []string{"spec", "status"} {
			for _, loss := range losses(part, released[i].Object[part], opened.Object[part]) {
				t.Errorf("%s: %s", typed.GetName(), loss)
			}
		}
	}
}

func TestOperatorTakesUpReleasedResources(t *testing.T) {
	b := newNamespace(t)
	b.restoreReleased()
	b.startOperator()
	b.awaitReplicas("full-servers-spot", 2)
	b.awaitReplicas("full-servers-large", 0)
	b.awaitReplicas("full-dispatchers", 1)
	for name, serviceTime := range map[string]string{"catalog": "400ms", "inbox": "731ms"} {
		b.awaitReplicas(name+"-dispatchers", 2)
		await(b, name, func(farm *v1alpha1.ServerFarm) bool {
			return farm.Status.Dispatchers.Summary == "0/2" && farm.Status.Workload.ServiceTime == serviceTime
		})
	}
}

// The release accepted and refused these. Its rules were spelled differently, at a cost that Kubernetes before 1.34 refuses.
func TestNumbersAndTimesKeepTheirReleasedBounds(t *testing.T) {
	b := newNamespace(t)
	const misspelt = `-1 "-1" "+2" "1e1" "1E1" "1e999999999" "1Ki" ".5" "2." "1.2.3" "two" "" "2_"`
	for _, c := range []struct{ fields, accepted, refused, advice string }{
		{`target: {responseTime: %s}`, `1us 1µs 0.001ms 200ms 1.5s 1m30s 1h1m1s 24h 86400s 0h0m1s 1.123456789s`,
			`0 200 "200" 0s 0.9us 1ns 24h1us 100000ms 1h1m1s1ms .5s 1.s +1s -1s 1S 1d "" 1mms`, "such as 200ms"},
		{`workload: {requestsPerSecond: %s}`, `1 10000000 "0.5" "1n" "12500m" "1.5k" "10M" "007"`, `0 "0" 10000001 "10.1M" "1G" ` + misspelt, "such as 400"},
		{`workload: {variability: %s}`, `0 100 "0" "0.25" "250m" "0.1k"`, `101 "100.1" "1k" ` + misspelt, "such as 4"},
		{`pools: [{name: a, speed: %s}]`, `1 100 "0.01" "10m" "10000u" "1500m" "0.1k"`, `0 101 "9m" "100.1" ` + misspelt, "from 0.01 to 100"},
		{`pools: [{name: a, cost: %s}]`, `1 1000000 "1n" "0.3" "2k" "1M"`, `0 "0" 1000001 "1.1M" ` + misspelt, "at most 1M"},
	} {
		try := func(value string) error { return b.tryFarm(fmt.Sprintf(c.fields, strings.ReplaceAll(value, "_", " "))) }
		for value := range strings.FieldsSeq(c.accepted) {
			b.must(try(value))
			b.must(b.client.Delete(t.Context(), get[v1alpha1.ServerFarm](b, "shop")))
		}
		for value := range strings.FieldsSeq(c.refused) {
			if err := try(value); err == nil || !strings.Contains(err.Error(), c.advice) || strings.Contains(err.Error(), "evaluating rule") {
				t.Fatalf(c.fields+": want a refusal with %q, got %v", value, c.advice, err)
			}
		}
	}
}
