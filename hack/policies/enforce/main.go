// Command enforce judges the packets of netfilter's queue 100 by the cluster's NetworkPolicies, with the engine of
// sigs.k8s.io/kube-network-policies. That project's own command runs only in a pod.
//
// The engine also tries to fill the queue by nftables, which needs a kernel with CONFIG_NFT_QUEUE.
// The end-to-end tests fill it by iptables, so that they run without.
package main

import (
	"context"
	"log"
	"os"

	"k8s.io/client-go/informers"
	"k8s.io/client-go/kubernetes"
	"k8s.io/client-go/tools/clientcmd"
	"sigs.k8s.io/kube-network-policies/pkg/networkpolicy"
)

func main() {
	if os.Getenv("SERVERFARM_LOCAL_CLUSTER") == "" {
		log.Fatal("This filters packets, so it runs only on the local cluster: use `make e2e`.")
	}
	log.Fatal(enforce(context.Background()))
}

func enforce(ctx context.Context) error {
	config, err := clientcmd.BuildConfigFromFlags("", os.Getenv("KUBECONFIG"))
	if err != nil {
		return err
	}
	client, err := kubernetes.NewForConfig(config)
	if err != nil {
		return err
	}
	watch := informers.NewSharedInformerFactory(client, 0)
	engine, err := networkpolicy.NewController(client,
		watch.Networking().V1().NetworkPolicies(), watch.Core().V1().Namespaces(), watch.Core().V1().Pods(),
		nil, nil, nil, nil, networkpolicy.Config{QueueID: 100, NodeName: "node"})
	if err != nil {
		return err
	}
	watch.Start(ctx.Done())
	return engine.Run(ctx)
}
