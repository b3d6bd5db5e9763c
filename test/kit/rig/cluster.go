// Package rig drives a real cluster through kubectl, for the demo and the end-to-end tests.
// It reads config/ from the working directory.
package rig

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strings"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
)

// Cluster is one namespace of the cluster of a kubeconfig context.
type Cluster struct {
	Context, Namespace string
	// Registry holds the images, in place of "localhost".
	Registry string
}

func (c Cluster) command(ctx context.Context, args ...string) *exec.Cmd {
	scope := []string{"--context", c.Context}
	if c.Namespace != "" {
		scope = append(scope, "--namespace", c.Namespace)
	}
	return exec.CommandContext(ctx, "kubectl", append(scope, args...)...)
}

// Kubectl returns what kubectl prints.
func (c Cluster) Kubectl(ctx context.Context, args ...string) (string, error) {
	return c.pipe(ctx, "", args...)
}

func (c Cluster) pipe(ctx context.Context, input string, args ...string) (string, error) {
	var complaint bytes.Buffer
	command := c.command(ctx, args...)
	command.Stdin, command.Stderr = strings.NewReader(input), &complaint
	output, err := command.Output()
	if err != nil {
		return "", fmt.Errorf("kubectl %s: %w: %s", strings.Join(args, " "), err, bytes.TrimSpace(complaint.Bytes()))
	}
	return string(output), nil
}

// Apply applies manifests, with their images taken from the cluster's registry.
func (c Cluster) Apply(ctx context.Context, manifests string) error {
	if c.Registry != "" {
		manifests = strings.ReplaceAll(manifests, "localhost/serverfarm", c.Registry+"/serverfarm")
	}
	_, err := c.pipe(ctx, manifests, "apply", "--filename", "-")
	return err
}

// HasOperator says whether ServerFarm is installed.
func (c Cluster) HasOperator(ctx context.Context) (bool, error) {
	found, err := c.Kubectl(ctx, "get", "crd", "serverfarms.serverfarm.io", "--ignore-not-found", "--output", "name")
	return found != "", err
}

// InstallOperator returns once the operator's pod is ready.
func (c Cluster) InstallOperator(ctx context.Context) error {
	c.Namespace = "serverfarm-system"
	manifests, err := c.Kubectl(ctx, "kustomize", "config/default")
	if err != nil {
		return err
	}
	if err := c.Apply(ctx, manifests); err != nil {
		return err
	}
	_, err = c.Kubectl(ctx, "rollout", "status", "deployment/serverfarm-operator", "--timeout", "3m")
	return err
}

// RemoveOperator also removes every farm in the cluster.
func (c Cluster) RemoveOperator(ctx context.Context) error {
	c.Namespace = ""
	_, err := c.Kubectl(ctx, "delete", "--kustomize", "config/default", "--ignore-not-found")
	return err
}

// CreateNamespace makes the namespace, with the strictest Pod Security. It fails if that exists.
func (c Cluster) CreateNamespace(ctx context.Context) error {
	_, err := c.pipe(ctx, fmt.Sprintf(
		`{"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": %q, "labels": {"pod-security.kubernetes.io/enforce": "restricted"}}}`,
		c.Namespace), "create", "--filename", "-")
	return err
}

// FarmName is the name of the farm in the demo's sample.
const FarmName = "demo"

// StartFarm applies the demo's sample with a merge patch, and returns once it serves.
func (c Cluster) StartFarm(ctx context.Context, patch string) error {
	sample, err := os.ReadFile("config/samples/demo.yaml")
	if err != nil {
		return err
	}
	farm, err := c.pipe(ctx, string(sample), "patch", "--local", "--filename", "-", "--type", "merge", "--patch", patch, "--output", "yaml")
	if err != nil {
		return err
	}
	if err := c.Apply(ctx, farm); err != nil {
		return err
	}
	if _, err := c.Kubectl(ctx, "wait", "serverfarm/"+FarmName, "--for", "condition=Ready", "--timeout", "3m"); err != nil {
		return err
	}
	_, err = c.Kubectl(ctx, "rollout", "status", "deployment", "--timeout", "3m")
	return err
}

// Farm reads the farm.
func (c Cluster) Farm(ctx context.Context) (farm v1alpha1.ServerFarm, err error) {
	text, err := c.Kubectl(ctx, "get", "serverfarm", FarmName, "--output", "json")
	if err != nil {
		return farm, err
	}
	return farm, json.Unmarshal([]byte(text), &farm)
}
