package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
)

// node stands in for the Deployment controller and the kubelet: it makes the pods that are asked for, ready at once.
type node struct {
	api *apiServer

	mu    sync.Mutex
	farms map[string]*standIn
	// made holds each Deployment's pods.
	made map[string][]*corev1.Pod
}

func startNode(ctx context.Context, api *apiServer) *node {
	n := &node{api: api, farms: map[string]*standIn{}, made: map[string][]*corev1.Pod{}}
	go func() {
		for pause(ctx, time.Second) == nil {
			if err := n.sync(ctx); err != nil && ctx.Err() == nil {
				fmt.Fprintln(os.Stderr, "making pods:", err)
			}
		}
	}()
	return n
}

func (n *node) pods() (count int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, pods := range n.made {
		count += len(pods)
	}
	return count
}

func (n *node) sync(ctx context.Context) error {
	var farms v1alpha1.ServerFarmList
	if err := n.api.List(ctx, &farms, client.UnsafeDisableDeepCopy); err != nil {
		return err
	}
	var workers errgroup.Group
	workers.SetLimit(8)
	for i := range farms.Items {
		workers.Go(func() error { return client.IgnoreNotFound(n.syncFarm(ctx, &farms.Items[i])) })
	}
	return workers.Wait()
}

func (n *node) syncFarm(ctx context.Context, farm *v1alpha1.ServerFarm) error {
	var servers, dispatchers appsv1.Deployment
	var config corev1.ConfigMap
	for _, part := range []struct {
		suffix string
		object client.Object
	}{{"-servers", &servers}, {"-dispatchers", &dispatchers}, {"-dispatchers", &config}} {
		if err := n.api.Get(ctx, client.ObjectKey{Namespace: namespace, Name: farm.Name + part.suffix}, part.object, client.UnsafeDisableDeepCopy); err != nil {
			return err
		}
	}
	var settings contract.Settings
	if err := json.Unmarshal([]byte(config.Data[contract.SettingsKey]), &settings); err != nil {
		return err
	}
	n.mu.Lock()
	if n.farms[farm.Name] == nil {
		n.farms[farm.Name] = newStandIn(ctx, farm.Name, uint64(len(n.farms)), farm.Spec.Workload.RequestsPerSecond.AsApproximateFloat64())
	}
	traffic := n.farms[farm.Name]
	n.mu.Unlock()

	args := servers.Spec.Template.Spec.InitContainers[0].Args
	traffic.follow(args[slices.Index(args, "--revision")+1], int(*servers.Spec.Replicas), settings)
	if err := n.scale(ctx, &servers, func(int, *corev1.Pod) {}); err != nil {
		return err
	}
	return n.scale(ctx, &dispatchers, func(i int, pod *corev1.Pod) {
		pod.Spec.Containers[0].Ports = []corev1.ContainerPort{{Name: "farm-admin", ContainerPort: traffic.ports[i]}}
	})
}

func (n *node) scale(ctx context.Context, deployment *appsv1.Deployment, adapt func(int, *corev1.Pod)) error {
	if deployment.Status.ObservedGeneration == deployment.Generation {
		return nil
	}
	n.mu.Lock()
	pods, wanted := n.made[deployment.Name], *deployment.Spec.Replicas
	n.mu.Unlock()
	defer func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.made[deployment.Name] = pods
	}()
	for ; len(pods) > int(wanted); pods = pods[:len(pods)-1] {
		if err := n.api.Delete(ctx, pods[len(pods)-1]); err != nil {
			return err
		}
	}
	for len(pods) < int(wanted) {
		template := deployment.Spec.Template.DeepCopy()
		pod := &corev1.Pod{ObjectMeta: template.ObjectMeta, Spec: template.Spec}
		pod.Namespace, pod.GenerateName = namespace, deployment.Name+"-"
		adapt(len(pods), pod)
		if err := n.run(ctx, pod); err != nil {
			return err
		}
		pods = append(pods, pod)
	}
	updated := deployment.DeepCopy()
	updated.Status = appsv1.DeploymentStatus{ObservedGeneration: deployment.Generation, Replicas: wanted, UpdatedReplicas: wanted, ReadyReplicas: wanted}
	return n.api.Status().Patch(ctx, updated, client.MergeFrom(deployment))
}

func (n *node) run(ctx context.Context, pod *corev1.Pod) error {
	if err := n.api.Create(ctx, pod); err != nil {
		return err
	}
	pod.Status.Phase, pod.Status.PodIP = corev1.PodRunning, "127.0.0.1"
	pod.Status.Conditions = []corev1.PodCondition{
		{Type: corev1.PodScheduled, Status: corev1.ConditionTrue}, {Type: corev1.PodReady, Status: corev1.ConditionTrue},
	}
	return n.api.Status().Update(ctx, pod)
}
