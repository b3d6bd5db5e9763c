package farmfile

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
	"k8s.io/apimachinery/pkg/api/resource"

	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
)

// fields is a YAML mapping, with its merges applied.
type fields map[string]yaml.Node

func fieldsOf(node *yaml.Node) (fields, error) {
	var f fields
	if err := node.Decode(&f); err != nil {
		if typeError, ok := errors.AsType[*yaml.TypeError](err); ok {
			return nil, errors.New(strings.Join(typeError.Errors, "; "))
		}
		return nil, err
	}
	return f, nil
}

// get finds a key in any letter case. A missing one gives an empty node.
func (f fields) get(name string) *yaml.Node {
	for _, key := range slices.Sorted(maps.Keys(f)) {
		if datafile.PlainName(key) == datafile.PlainName(name) {
			node := f[key]
			if node.Kind == yaml.AliasNode {
				return node.Alias
			}
			return &node
		}
	}
	return &yaml.Node{}
}

// fill sets a value of the API from its node. It reports every fault, by line and path.
// Unlike a general decoder it reads a quoted number as a number, and suggests the field that was meant.
func fill(value reflect.Value, node *yaml.Node, path string) error {
	if node.Kind == yaml.AliasNode {
		node = node.Alias
	}
	if node.IsZero() || node.ShortTag() == "!!null" {
		return nil
	}
	if value.Kind() == reflect.Pointer {
		value.Set(reflect.New(value.Type().Elem()))
		value = value.Elem()
	}
	switch kind := value.Kind(); {
	case kind == reflect.Slice && isOurs(value.Type().Elem()):
		return fillList(value, node, path)
	case kind == reflect.Struct && isOurs(value.Type()):
		return fillStruct(value, node, path)
	}
	if want := fillScalar(value, node); want != "" {
		return fmt.Errorf("line %d: %s is %s: give %s", node.Line, path, describe(node), want)
	}
	return nil
}

func isOurs(t reflect.Type) bool {
	return t.PkgPath() == reflect.TypeFor[v1alpha1.ServerFarm]().PkgPath()
}

func describe(node *yaml.Node) string {
	switch node.Kind {
	case yaml.MappingNode:
		return "a set of fields"
	case yaml.SequenceNode:
		return "a list"
	default:
		return fmt.Sprintf("%.40q", node.Value)
	}
}

// fillScalar returns what the value should have been, or nothing if all is well. It passes over other types.
func fillScalar(value reflect.Value, node *yaml.Node) (want string) {
	text := strings.TrimSpace(node.Value)
	switch {
	case value.Kind() == reflect.String:
		if node.Kind != yaml.ScalarNode {
			return "a single value"
		}
		value.SetString(text)
	case value.Kind() == reflect.Bool:
		var b bool
		if yaml.Unmarshal([]byte(strings.ToLower(text)), &b) != nil || text == "" {
			return "true or false"
		}
		value.SetBool(b)
	case value.CanInt():
		n, err := strconv.ParseFloat(text, 64)
		if err != nil || n != float64(int64(n)) || value.OverflowInt(int64(n)) {
			return "a whole number that is not huge"
		}
		value.SetInt(int64(n))
	case value.Type() == reflect.TypeFor[resource.Quantity]():
		// Parsing a quantity with a long exponent would take minutes.
		_, exponent, _ := strings.Cut(strings.ToLower(text), "e")
		if len(exponent) > 3 || len(text) > 40 {
			return "a number that is not huge"
		}
		quantity, err := resource.ParseQuantity(text)
		if err != nil {
			return "a number, such as 400 or 2.5"
		}
		value.Set(reflect.ValueOf(quantity))
	}
	return ""
}

func fillList(value reflect.Value, node *yaml.Node, path string) error {
	if node.Kind != yaml.SequenceNode {
		return fmt.Errorf("line %d: %s is %s: give a list", node.Line, path, describe(node))
	}
	value.Set(reflect.MakeSlice(value.Type(), len(node.Content), len(node.Content)))
	for i, item := range node.Content {
		if err := fill(value.Index(i), item, fmt.Sprintf("%s[%d]", path, i)); err != nil {
			return err
		}
	}
	return nil
}

func fillStruct(value reflect.Value, node *yaml.Node, path string) error {
	if node.Kind != yaml.MappingNode {
		return fmt.Errorf("line %d: %s is %s: give its fields, indented below it", node.Line, path, describe(node))
	}
	given, err := fieldsOf(node)
	if err != nil {
		return err
	}
	var known []string
	var faults []error
	for _, field := range reflect.VisibleFields(value.Type()) {
		if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); name != "" {
			known = append(known, name)
			faults = append(faults, fill(value.FieldByIndex(field.Index), given.get(name), path+"."+name))
		}
	}
	return errors.Join(checkKeys(given, path+".", known), errors.Join(faults...))
}

// checkKeys refuses a key that is unknown, or that is given in two spellings.
func checkKeys(given fields, prefix string, known []string) error {
	const maxFaults = 10
	var faults []error
	seen := map[string]bool{}
	for _, key := range slices.Sorted(maps.Keys(given)) {
		plain := datafile.PlainName(key)
		nearest := slices.MinFunc(known, func(a, b string) int { return distance(a, plain) - distance(b, plain) })
		place := fmt.Sprintf("line %d: %s%.60s", given[key].Line, prefix, key)
		switch edits := distance(nearest, plain); {
		case edits == 0 && seen[nearest]:
			faults = append(faults, fmt.Errorf("%s repeats %s: keep one", place, nearest))
		case edits == 0:
			seen[nearest] = true
		case edits <= 1+len(nearest)/4:
			faults = append(faults, fmt.Errorf("%s is not a field: did you mean %s?", place, nearest))
		default:
			faults = append(faults, fmt.Errorf("%s is not a field: choose from %s", place, strings.Join(known, ", ")))
		}
		if len(faults) == maxFaults {
			break
		}
	}
	return errors.Join(faults...)
}

// distance counts the edits from a field's name to a plain key, of which only the start matters.
func distance(name, key string) int {
	name, key = datafile.PlainName(name), key[:min(len(key), 100)]
	row := make([]int, len(key)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(name) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(key) {
			if name[i] != key[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(key)]
}
