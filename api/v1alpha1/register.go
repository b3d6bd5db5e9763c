// Package v1alpha1 holds the resources of the serverfarm.io API group.
//
// +kubebuilder:object:generate=true
// +groupName=serverfarm.io
package v1alpha1

import (
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
)

// GroupVersion identifies this API.
var GroupVersion = schema.GroupVersion{Group: "serverfarm.io", Version: "v1alpha1"}

// AddToScheme registers this API's kinds.
func AddToScheme(scheme *runtime.Scheme) error {
	scheme.AddKnownTypes(GroupVersion, &ServerFarm{}, &ServerFarmList{}, &FarmSimulation{}, &FarmSimulationList{})
	metav1.AddToGroupVersion(scheme, GroupVersion)
	return nil
}
