// Package explain fetches a live ServerFarm, and says why it is as it is.
package explain

import (
	"context"
	"errors"
	"fmt"
	"strings"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/client-go/dynamic"
	"k8s.io/client-go/tools/clientcmd"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
)

// Farms is the ServerFarms of one namespace.
type Farms struct {
	namespace string
	client    dynamic.ResourceInterface
}

// Connect uses the context and namespace that kubectl would.
func Connect(config clientcmd.ClientConfig) (Farms, error) {
	rest, err := config.ClientConfig()
	if clientcmd.IsEmptyConfig(err) {
		return Farms{}, errors.New("no cluster is configured: give --kubeconfig or set KUBECONFIG, as for kubectl")
	}
	if err != nil {
		return Farms{}, err
	}
	namespace, _, err := config.Namespace()
	if err != nil {
		return Farms{}, err
	}
	client, err := dynamic.NewForConfig(rest)
	if err != nil {
		return Farms{}, err
	}
	return Farms{namespace: namespace, client: client.Resource(v1alpha1.GroupVersion.WithResource("serverfarms")).Namespace(namespace)}, nil
}

// Names lists the farms.
func (f Farms) Names(ctx context.Context) ([]string, error) {
	list, err := f.client.List(ctx, metav1.ListOptions{})
	if err != nil {
		return nil, err
	}
	names := make([]string, len(list.Items))
	for i, item := range list.Items {
		names[i] = item.GetName()
	}
	return names, nil
}

// Get also takes a name as `kubectl get -o name` prints it.
func (f Farms) Get(ctx context.Context, name string) (farm v1alpha1.ServerFarm, err error) {
	if kind, rest, found := strings.Cut(name, "/"); found {
		if !strings.HasPrefix(strings.TrimPrefix(strings.ToLower(kind), "server"), "farm") {
			return farm, fmt.Errorf("%q is not a ServerFarm: give the farm's name, and its namespace with -n", name)
		}
		name = rest
	}
	object, err := f.client.Get(ctx, name, metav1.GetOptions{})
	if apierrors.IsNotFound(err) {
		return farm, f.missing(ctx, name)
	}
	if err != nil {
		return farm, err
	}
	return farm, runtime.DefaultUnstructuredConverter.FromUnstructured(object.Object, &farm)
}

func (f Farms) missing(ctx context.Context, name string) error {
	names, err := f.Names(ctx)
	switch {
	case apierrors.IsNotFound(err):
		return errors.New("this cluster does not know ServerFarms: install the operator, or choose another cluster with --context")
	case len(names) == 0:
		return fmt.Errorf("namespace %q has no ServerFarm %q: choose another with -n, or see `kubectl get serverfarms -A`", f.namespace, name)
	}
	return fmt.Errorf("namespace %q has no ServerFarm %q; it has %s", f.namespace, name, strings.Join(names[:min(len(names), 20)], ", "))
}
