package main

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"time"

	"k8s.io/client-go/kubernetes/scheme"
	"sigs.k8s.io/controller-runtime/pkg/cache"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/envtest"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
)

const namespace = "default"

// apiServer reads from a cache, so that watching the operator costs the server little.
type apiServer struct {
	client.Client
	environment *envtest.Environment
	folder      string
	kubeconfig  string
}

func startAPIServer(ctx context.Context) (_ *apiServer, err error) {
	a := &apiServer{environment: &envtest.Environment{
		CRDDirectoryPaths: []string{"config/crd"}, ErrorIfCRDPathMissing: true,
		UseExistingCluster: new(false), ControlPlaneStartTimeout: 2 * time.Minute,
	}}
	// The default range has too few addresses for so many Services.
	a.environment.ControlPlane.GetAPIServer().Configure().Set("service-cluster-ip-range", "10.0.0.0/16")
	defer func() {
		if err != nil {
			a.stop()
		}
	}()
	config, err := a.environment.Start()
	if err != nil {
		return nil, err
	}
	if a.folder, err = os.MkdirTemp("", "manyfarms"); err != nil {
		return nil, err
	}
	a.kubeconfig = filepath.Join(a.folder, "kubeconfig")
	if err := errors.Join(os.WriteFile(a.kubeconfig, a.environment.KubeConfig, 0o600), v1alpha1.AddToScheme(scheme.Scheme)); err != nil {
		return nil, err
	}
	objects, err := cache.New(config, cache.Options{})
	if err != nil {
		return nil, err
	}
	go func() { _ = objects.Start(ctx) }()
	objects.WaitForCacheSync(ctx)
	a.Client, err = client.New(config, client.Options{Cache: &client.CacheOptions{Reader: objects}})
	return a, err
}

func (a *apiServer) stop() {
	_ = a.environment.Stop()
	_ = os.RemoveAll(a.folder)
}

// awaitFarms returns once so many farms pass the check.
func (a *apiServer) awaitFarms(ctx context.Context, count int, check func(*v1alpha1.ServerFarmStatus) bool) error {
	return poll(ctx, 100*time.Millisecond, func() bool {
		var farms v1alpha1.ServerFarmList
		passed, err := 0, a.List(ctx, &farms, client.UnsafeDisableDeepCopy)
		for i := range farms.Items {
			if check(&farms.Items[i].Status) {
				passed++
			}
		}
		return err == nil && passed >= count
	})
}
