package v1alpha1

import metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

// AutoscalerStatus is how the count was decided, and what a restarted operator needs in order to decide the same.
type AutoscalerStatus struct {
	// Stages is the decision at the time of this status: Forecast, Plan, Correct, Limit and Stabilize.
	// +kubebuilder:validation:MaxItems=8
	// +listType=atomic
	// +optional
	Stages []Stage `json:"stages,omitempty"`

	// LastChange is the last decision that changed the number of servers or the policy.
	// +optional
	LastChange *Change `json:"lastChange,omitempty"`

	// StartupTime is how long pods have taken from being asked for to being ready.
	// +optional
	StartupTime string `json:"startupTime,omitempty"`

	// SwingPercent is how far the traffic tends to rise above its forecast while a pod starts, as a decimal number.
	// +optional
	SwingPercent string `json:"swingPercent,omitempty"`

	// BurstRequestsPerSecond is the capacity kept for bursts that recur, as a decimal number.
	// +optional
	BurstRequestsPerSecond string `json:"burstRequestsPerSecond,omitempty"`

	// BurstMemory is how long that is kept after the last of them, such as 15m0s.
	// +optional
	BurstMemory string `json:"burstMemory,omitempty"`

	// RequestSizes describes how the work of requests varies, as pairs of a percentile and a multiple of the mean, such as "50:0.7 95:3".
	// +optional
	RequestSizes string `json:"requestSizes,omitempty"`

	// MaxRequestsPerServer is a decimal number of requests a second. A server gets no more for an hour
	// after the target was missed at a load that the model had allowed.
	// +optional
	MaxRequestsPerServer string `json:"maxRequestsPerServer,omitempty"`

	// CorrectionBeganAt is the response time that was observed before servers beyond the model's were added, such as 540ms.
	// +optional
	CorrectionBeganAt string `json:"correctionBeganAt,omitempty"`

	// CorrectionTakenBack says that servers beyond the model's were tried, and didn't help.
	// +optional
	CorrectionTakenBack bool `json:"correctionTakenBack,omitempty"`

	// GrowthLimit bounds growth when requests have become slower with no new release.
	// +optional
	GrowthLimit *GrowthLimit `json:"growthLimit,omitempty"`
}

// Stage is one stage's part of a decision.
type Stage struct {
	// Name is the stage's.
	Name string `json:"name"`

	// Reason names what it found, in one word.
	Reason string `json:"reason"`

	// Message gives its figures in a sentence.
	Message string `json:"message"`

	// Refused says that it kept the count from going where the stage before wanted it.
	// +optional
	Refused bool `json:"refused,omitempty"`
}

// Change is a decision that changed the farm.
type Change struct {
	// Time is when it was made.
	Time metav1.Time `json:"time"`

	// Summary says what changed.
	Summary string `json:"summary"`

	// Stages is the decision.
	// +kubebuilder:validation:MaxItems=8
	// +listType=atomic
	Stages []Stage `json:"stages"`
}

// GrowthLimit is what a request usually costs, and how far the farm may grow while it costs more.
type GrowthLimit struct {
	// UsualCost is the time of one server that a request has taken, such as 25ms.
	UsualCost string `json:"usualCost"`

	// UsualServers carried UsualRequestsPerSecond at that cost.
	UsualServers int32 `json:"usualServers"`

	// UsualRequestsPerSecond is a decimal number.
	UsualRequestsPerSecond string `json:"usualRequestsPerSecond"`

	// InForce says that requests cost more now.
	// +optional
	InForce bool `json:"inForce,omitempty"`

	// Steps is how many times the usual servers have been raised by half.
	// +optional
	Steps int32 `json:"steps,omitempty"`

	// Stopped says that more servers didn't help.
	// +optional
	Stopped bool `json:"stopped,omitempty"`
}
