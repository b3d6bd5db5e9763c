package v1alpha1

// The schema lets a bare number through to the rule, which refuses it with a message that
// says what to write. So only text is ever stored.

// Duration is a time above zero with its unit, such as 200ms, 1.5s or 1m30s.
//
// +kubebuilder:validation:XIntOrString
// +kubebuilder:validation:MaxLength=32
// +kubebuilder:validation:XValidation:rule=`type(self) == string && self.matches('^([0-9]{1,5}([.][0-9]{1,9})?(us|µs|ms|s|m|h)){1,3}$')`,message="must be a number with a unit (us, ms, s, m or h), such as 200ms or 1.5s"
// +kubebuilder:validation:XValidation:rule=`type(self) != string || !self.matches('^([0-9]{1,5}([.][0-9]{1,9})?(us|µs|ms|s|m|h)){1,3}$') || (duration(self) >= duration('1us') && duration(self) <= duration('24h'))`,message="must be above zero and at most 24h: write a time such as 200ms"
type Duration string
