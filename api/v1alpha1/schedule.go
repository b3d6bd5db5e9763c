package v1alpha1

// Schedule is a recurring time for which the farm is sized in advance. Measured traffic can still ask for more.
//
// +kubebuilder:validation:XValidation:rule="has(self.minReplicas) || has(self.requestsPerSecond)",message="give minReplicas, requestsPerSecond or both"
type Schedule struct {
	// Name appears in the status while the schedule sizes the farm.
	// +kubebuilder:validation:MinLength=1
	// +kubebuilder:validation:MaxLength=63
	Name string `json:"name"`

	// Cron is when it begins, as in a CronJob, such as "0 9 * * MON-FRI". The servers are asked for early enough to be ready then.
	// +kubebuilder:validation:MaxLength=128
	// +kubebuilder:validation:Pattern=`^(@(yearly|annually|monthly|weekly|daily|midnight|hourly)|[-0-9A-Za-z*?,/]+( +[-0-9A-Za-z*?,/]+){4})$`
	Cron string `json:"cron"`

	// TimeZone is a name such as Europe/Berlin. The default is UTC.
	// +kubebuilder:validation:MaxLength=64
	// +optional
	TimeZone string `json:"timeZone,omitempty"`

	// Duration is how long it lasts, such as 45m, 1h30m or 72h.
	// +kubebuilder:validation:MaxLength=32
	// +kubebuilder:validation:Pattern=`^[1-9]\d{0,4}(\.\d{1,3})?[hms](\d{1,5}[ms]){0,2}$`
	Duration string `json:"duration"`

	// MinReplicas is the fewest servers for that time. The farm's maxReplicas still holds.
	// +kubebuilder:validation:Minimum=1
	// +kubebuilder:validation:Maximum=10000
	// +optional
	MinReplicas int32 `json:"minReplicas,omitempty"`

	// RequestsPerSecond is the traffic to expect. The farm is sized for it by what is known of the app.
	// +kubebuilder:validation:Minimum=1
	// +kubebuilder:validation:Maximum=100000000
	// +optional
	RequestsPerSecond int32 `json:"requestsPerSecond,omitempty"`
}
