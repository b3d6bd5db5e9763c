package v1alpha1

import "k8s.io/apimachinery/pkg/types"

// ScaleTargetRef names a workload of the farm's namespace, as a HorizontalPodAutoscaler does.
//
// +kubebuilder:validation:XValidation:rule=`!self.apiVersion.startsWith('serverfarm.io/')`,message="a farm can't scale a farm: name the workload that makes the pods"
type ScaleTargetRef struct {
	// APIVersion is the workload's, such as apps/v1.
	// +kubebuilder:validation:MaxLength=317
	// +kubebuilder:validation:Pattern=`^([a-z0-9][-.a-z0-9]*/)?[a-z0-9]+$`
	APIVersion string `json:"apiVersion"`

	// Kind is any that has a scale subresource, and that the operator's installation allows.
	// +kubebuilder:validation:MaxLength=63
	// +kubebuilder:validation:Pattern=`^[A-Za-z][A-Za-z0-9]*$`
	Kind string `json:"kind"`

	// Name is the workload's name.
	// +kubebuilder:validation:MaxLength=253
	// +kubebuilder:validation:Pattern=`^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$`
	Name string `json:"name"`
}

// ScalingMode says whether a farm sets its workload's count.
//
// +kubebuilder:validation:Enum=Auto;Recommend
type ScalingMode string

// The modes.
const (
	ModeAuto      ScalingMode = "Auto"
	ModeRecommend ScalingMode = "Recommend"
)

// SourceStatus identifies the workload that the farm last followed.
type SourceStatus struct {
	// UID is the workload's.
	UID types.UID `json:"uid"`

	// Generation is that of the workload's spec. Once it is the present one, the conditions describe that release.
	// +optional
	Generation int64 `json:"generation,omitempty"`
}

// Recommendation compares what a farm that writes no count would have run with what did run.
type Recommendation struct {
	// Servers is the count that it would run now.
	Servers int32 `json:"servers"`

	// Minutes is the time that the comparison covers, as a decimal number.
	// +optional
	Minutes string `json:"minutes,omitempty"`

	// SavedCores is the mean CPU request that it would have saved, after paying for its sidecars and dispatchers. It is
	// a decimal number, below zero if the farm would cost more, and absent if the app requests no CPU.
	// +optional
	SavedCores string `json:"savedCores,omitempty"`

	// LostMinutes is the time for which the target was missed while the farm would have run more servers, as a decimal number.
	// +optional
	LostMinutes string `json:"lostMinutes,omitempty"`
}
