// Command hpacases prints what Kubernetes' own replica calculator asks for in many situations.
// The replay's model of the HPA is tested against them:
//
//	go -C hack/kubernetes run ./hpacases > analysis/replay/testdata/hpa.txt
package main

import (
	"context"
	"fmt"
	"log"
	"math/rand/v2"
	"reflect"
	"strconv"
	"time"
	"unsafe"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	listers "k8s.io/client-go/listers/core/v1"
	"k8s.io/client-go/tools/cache"
	"k8s.io/kubernetes/pkg/controller/podautoscaler"
	"k8s.io/kubernetes/pkg/controller/podautoscaler/metrics"
)

// A reading covers one window, and is as old again when it is used.
const window = 15 * time.Second

// situation has pods of one core. The measured ones were ready throughout the reading, the fresh ones became ready
// after it began, and the starting ones run but are not ready.
type situation struct{ targetPercent, millicores, measured, fresh, starting int }

type readings struct {
	metrics.MetricsClient
	pods metrics.PodMetricsInfo
}

func (r readings) GetResourceMetric(context.Context, corev1.ResourceName, string, labels.Selector, string) (metrics.PodMetricsInfo, time.Time, error) {
	return r.pods, time.Now(), nil
}

func main() {
	fmt.Println("# From hack/kubernetes/hpacases. Target percent, millicores used of 1000, measured, fresh and starting pods, and the answer.")
	rng := rand.New(rand.NewPCG(1, 1))
	for range 400 {
		s := situation{20 + 5*rng.IntN(15), rng.IntN(1001), 1 + rng.IntN(40), rng.IntN(2) * rng.IntN(20), rng.IntN(2) * rng.IntN(20)}
		answer, err := s.ask()
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(s.targetPercent, s.millicores, s.measured, s.fresh, s.starting, answer)
	}
}

func (s situation) ask() (int32, error) {
	now, all := time.Now(), s.measured+s.fresh+s.starting
	pods, read := cache.NewIndexer(cache.MetaNamespaceKeyFunc, cache.Indexers{cache.NamespaceIndex: cache.MetaNamespaceIndexFunc}), metrics.PodMetricsInfo{}
	for i := range all {
		pod := newPod(strconv.Itoa(i), now.Add(-time.Minute), now.Add(-window), corev1.ConditionTrue)
		if i < s.measured {
			pod = newPod(pod.Name, now.Add(-time.Hour), now.Add(-time.Hour), corev1.ConditionTrue)
		} else if i >= s.measured+s.fresh {
			pod = newPod(pod.Name, now.Add(-time.Minute), now.Add(-time.Minute), corev1.ConditionFalse)
		}
		read[pod.Name] = metrics.PodMetric{Timestamp: now.Add(-window), Window: window, Value: int64(s.millicores)}
		if err := pods.Add(pod); err != nil {
			return 0, err
		}
	}
	// The periods and the tolerance are the controller manager's defaults.
	calculator := podautoscaler.NewReplicaCalculator(readings{pods: read}, listers.NewPodLister(pods), 5*time.Minute, 30*time.Second)
	answer, _, _, _, err := calculator.GetResourceReplicas(
		context.Background(), int32(all), int32(s.targetPercent), corev1.ResourceCPU, tolerances(0.1), "farm", labels.Everything(), "")
	return answer, err
}

// tolerances fills in a type that has no constructor.
func tolerances(share float64) (t podautoscaler.Tolerances) {
	fields := reflect.ValueOf(&t).Elem()
	for i := range fields.NumField() {
		reflect.NewAt(fields.Field(i).Type(), unsafe.Pointer(fields.Field(i).UnsafeAddr())).Elem().SetFloat(share)
	}
	return t
}

func newPod(name string, started, changed time.Time, ready corev1.ConditionStatus) *corev1.Pod {
	return &corev1.Pod{
		ObjectMeta: metav1.ObjectMeta{Namespace: "farm", Name: name},
		Spec: corev1.PodSpec{Containers: []corev1.Container{{
			Resources: corev1.ResourceRequirements{Requests: corev1.ResourceList{corev1.ResourceCPU: resource.MustParse("1")}},
		}}},
		Status: corev1.PodStatus{
			Phase: corev1.PodRunning, StartTime: &metav1.Time{Time: started},
			Conditions: []corev1.PodCondition{{Type: corev1.PodReady, Status: ready, LastTransitionTime: metav1.NewTime(changed)}},
		},
	}
}
