package controllers

import (
	"errors"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
)

// The reasons for which a farm is stalled.
const (
	reasonInvalidSpec     = "InvalidSpec"
	reasonNameClash       = "NameClash"
	reasonForbidden       = "Forbidden"
	reasonWorkloadMissing = "WorkloadMissing"
	reasonNotLabelled     = "NotLabelled"
	reasonServiceBypass   = "ServiceBypass"
	reasonStillSelected   = "StillSelected"
)

// stalledError is a failure that lasts until someone changes something.
type stalledError struct {
	reason string
	error
}

// asStalled tells such failures from those that pass by themselves.
func asStalled(err error) (stalledError, bool) {
	if stalled, ok := errors.AsType[stalledError](err); ok {
		return stalled, true
	}
	switch {
	case apierrors.IsInvalid(err), apierrors.IsBadRequest(err):
		return stalledError{reasonInvalidSpec, err}, true
	case apierrors.IsForbidden(err):
		return stalledError{reasonForbidden, err}, true
	default:
		return stalledError{}, false
	}
}
