// Package objects builds the Kubernetes objects that a farm owns. It does no I/O.
package objects

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"

	appsv1 "k8s.io/api/apps/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
)

// The labels of everything that a farm owns, and of its pods.
const (
	FarmLabel = "serverfarm.io/farm"
	RoleLabel = "serverfarm.io/role"
	// PoolLabel is on server pods, and empty in a farm with no pools.
	PoolLabel = "serverfarm.io/pool"
	// FrontendLabel marks the pods that take clients' requests.
	FrontendLabel = "serverfarm.io/door"
	// InjectLabel is put by a team on the pods of its own workload, with the name of the farm that may scale them.
	InjectLabel = "serverfarm.io/inject"
	// RevisionLabel is on those pods once they have their sidecar.
	RevisionLabel = "serverfarm.io/revision"
)

const labelPrefix = "serverfarm.io/"

const managedByLabel, manager = "app.kubernetes.io/managed-by", "serverfarm"

// Role is a value of RoleLabel. With the farm's name, it also names the objects.
type Role string

// The roles.
const (
	Server     Role = "server"
	Dispatcher Role = "dispatcher"
	Simulation Role = "simulation"
)

// Builder builds the objects of one farm.
type Builder struct {
	Farm *v1alpha1.ServerFarm
	// Image holds the dispatcher, which is also the sidecar.
	Image string
	// OperatorNamespace is where measurements are read from.
	OperatorNamespace string
	// KeyName names the Secret that the farm's Deployments mount, if it has any.
	KeyName string
	// Source is the Deployment that a workloadRef names.
	Source *appsv1.DeploymentSpec
	// TargetSelector matches the pods of a scaleTargetRef, if that says which they are.
	TargetSelector labels.Selector
	// Leaving has the labels of the servers that a farm ran itself before it had a scaleTargetRef, while there are any.
	Leaving labels.Set
	// KeptLabels are those of the running dispatchers, whose values outrank the template's.
	KeptLabels labels.Set
	Neighbours Neighbours
}

// Name is the name of a role's Deployment and of what goes with it, such as "shop-servers".
func (b Builder) Name(role Role) string { return fmt.Sprintf("%s-%ss", b.Farm.Name, role) }

// Selector matches a role's pods.
func (b Builder) Selector(role Role) map[string]string {
	return map[string]string{FarmLabel: b.Farm.Name, RoleLabel: string(role)}
}

// ServerSelector matches the pods that run the app.
func (b Builder) ServerSelector() map[string]string {
	if b.servesBarePods() {
		return map[string]string{InjectLabel: b.Farm.Name}
	}
	return b.Selector(Server)
}

// servesBarePods says that the servers are all the team's own, which may have come up with no sidecar.
func (b Builder) servesBarePods() bool { return b.Farm.Spec.ScaleTargetRef != nil && b.Leaving == nil }

// reachesBarePods says that dispatchers send requests to the app's own port in those.
func (b Builder) reachesBarePods() bool {
	return b.servesBarePods() && b.Farm.Spec.Routing.Encryption != v1alpha1.EncryptionMutual
}

// Digest is a short hash of a value's JSON.
func Digest[T any](value T) string {
	hash := sha256.New()
	// API types always encode, and a hash never refuses a write.
	_ = json.NewEncoder(hash).Encode(value)
	return fmt.Sprintf("%x", hash.Sum(nil)[:6])
}

func (b Builder) meta(name string, role Role) metav1.ObjectMeta {
	own := labels.Merge(b.Selector(role), labels.Set{managedByLabel: manager})
	return metav1.ObjectMeta{Name: name, Namespace: b.Farm.Namespace, Labels: own, OwnerReferences: ownedBy(b.Farm, "ServerFarm")}
}

// BelongsTo says that a farm controls an object, or may adopt it: it has the farm's labels and no
// controller, as after a restore from backup or a delete with --cascade=orphan.
func BelongsTo(object metav1.Object, farm *v1alpha1.ServerFarm) bool {
	if owner := metav1.GetControllerOfNoCopy(object); owner != nil {
		return owner.UID == farm.UID
	}
	return object.GetLabels()[FarmLabel] == farm.Name && object.GetLabels()[RoleLabel] != "" && object.GetDeletionTimestamp().IsZero()
}

// MadeForAFarm tells our objects from those of users, who may well give theirs a farm's label.
func MadeForAFarm(object metav1.Object) bool {
	owner := metav1.GetControllerOfNoCopy(object)
	return owner != nil && owner.Kind == "ServerFarm" || object.GetLabels()[managedByLabel] == manager
}

// ownedBy leaves out BlockOwnerDeletion, which would need the right to update the owner's finalizers.
func ownedBy(owner metav1.Object, kind string) []metav1.OwnerReference {
	return []metav1.OwnerReference{{
		APIVersion: v1alpha1.GroupVersion.String(), Kind: kind, Name: owner.GetName(), UID: owner.GetUID(), Controller: new(true),
	}}
}

// frontendSelector matches the pods that take clients' requests.
func (b Builder) frontendSelector() map[string]string {
	return map[string]string{FarmLabel: b.Farm.Name, FrontendLabel: "true"}
}
