package controllers

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/structured-merge-diff/v6/fieldpath"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/controllers/internal/objects"
)

// claim returns the stored object of a wanted one's name, once the farm controls it.
func (a *applier) claim(ctx context.Context, farm *v1alpha1.ServerFarm, wanted client.Object) (client.Object, error) {
	live := emptyLike(wanted)
	if err := a.uncached.Get(ctx, client.ObjectKeyFromObject(wanted), live); err != nil || metav1.IsControlledBy(live, farm) {
		return live, err
	}
	if !objects.BelongsTo(live, farm) {
		return nil, stalledError{reasonNameClash, fmt.Errorf("%s exists and doesn't belong to this farm: remove it, or rename the farm", describe(wanted))}
	}
	// A delete with --cascade=orphan may show in the farm's objects before it shows in our copy of
	// the farm. To take them back then would have them collected with it.
	var present v1alpha1.ServerFarm
	if err := a.uncached.Get(ctx, client.ObjectKeyFromObject(farm), &present); client.IgnoreNotFound(err) != nil {
		return nil, err
	}
	if present.UID != farm.UID || !present.DeletionTimestamp.IsZero() {
		return nil, errors.New("the farm has just been deleted")
	}
	patch := lockedMerge(copyOf(live))
	live.SetOwnerReferences(append(live.GetOwnerReferences(), wanted.GetOwnerReferences()...))
	return live, a.client.Patch(ctx, live, patch, fieldManager)
}

// inheritFields makes ours the fields that were written for us without server-side apply, as by a tool
// that restored the object. An apply removes only fields that are ours alone,
// so a variable that left the template would otherwise stay in the pods for ever.
func (a *applier) inheritFields(ctx context.Context, live client.Object) error {
	if len(live.GetManagedFields()) == 0 {
		// The API server starts to track such an object at its first apply, and gives all that it holds to one manager.
		kind, err := a.client.GroupVersionKindFor(live)
		if err != nil {
			return err
		}
		nothing := &metav1.PartialObjectMetadata{ObjectMeta: metav1.ObjectMeta{Name: live.GetName(), ResourceVersion: live.GetResourceVersion()}}
		nothing.SetGroupVersionKind(kind)
		if err := a.client.Patch(ctx, live, applyPatch(nothing), fieldManager); err != nil {
			return err
		}
	}
	entries, changed, err := withInheritedFields(live)
	if err != nil || !changed {
		return err
	}
	patch := lockedMerge(copyOf(live))
	live.SetManagedFields(entries)
	return a.client.Patch(ctx, live, patch, fieldManager)
}

// withInheritedFields knows whoever wrote an object for us by the role label, which it then takes from them.
func withInheritedFields(live client.Object) (entries []metav1.ManagedFieldsEntry, changed bool, err error) {
	role, inheritable := fieldpath.MakePathOrDie("metadata", "labels", objects.RoleLabel), inheritableFields()
	restart := fieldpath.NewSet(fieldpath.MakePathOrDie("spec", "template", "metadata", "annotations", objects.RestartedAnnotation))
	ours := metav1.ManagedFieldsEntry{Manager: string(fieldManager), Operation: metav1.ManagedFieldsOperationApply, FieldsType: "FieldsV1"}
	ourFields := fieldpath.NewSet()
	for _, entry := range live.GetManagedFields() {
		fields := fieldpath.NewSet()
		if entry.FieldsV1 != nil {
			if err := fields.FromJSON(bytes.NewReader(entry.FieldsV1.GetRawBytes())); err != nil {
				return nil, false, fmt.Errorf("reading the fields of %s: %w", entry.Manager, err)
			}
		}
		taken := fields
		switch {
		case entry.Manager == ours.Manager:
			changed = changed || entry.Operation != ours.Operation
		case entry.Subresource == "" && fields.Has(role) && (entry.Operation != ours.Operation || !isApplied(live)):
			changed, taken = true, fields.Difference(fields.RecursiveDifference(inheritable))
			if entry.FieldsV1, err = encodeFields(fields.Difference(taken.Difference(restart))); err != nil {
				return nil, false, err
			}
			entries = append(entries, entry)
		default:
			entries = append(entries, entry)
			continue
		}
		ours.APIVersion, ourFields = entry.APIVersion, ourFields.Union(taken.Difference(restart))
	}
	ours.FieldsV1, err = encodeFields(ourFields)
	return append(entries, ours), changed, err
}

func isApplied(live client.Object) bool {
	return slices.ContainsFunc(live.GetManagedFields(), func(entry metav1.ManagedFieldsEntry) bool {
		return entry.Manager == string(fieldManager) && entry.Operation == metav1.ManagedFieldsOperationApply
	})
}

// inheritableFields are those that we may later leave out. A restoring tool also wrote what others
// had added, such as a load balancer's source ranges, and that must not become ours to remove.
func inheritableFields() *fieldpath.Set {
	fields := fieldpath.NewSet(fieldpath.MakePathOrDie("metadata", "labels", objects.RoleLabel))
	for _, field := range []string{"template", "strategy", "minReadySeconds", "paused", "ports", "selector"} {
		fields.Insert(fieldpath.MakePathOrDie("spec", field))
	}
	return fields
}

func encodeFields(fields *fieldpath.Set) (*metav1.FieldsV1, error) {
	var encoded metav1.FieldsV1
	raw, err := fields.ToJSON()
	encoded.SetRawBytes(raw)
	return &encoded, err
}
