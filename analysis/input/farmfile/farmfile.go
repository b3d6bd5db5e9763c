// Package farmfile reads a ServerFarm from YAML or JSON as people keep it: among
// other documents and kinds, or as `kubectl get -o yaml` prints it.
package farmfile

import (
	"errors"
	"fmt"
	"io"
	"os"
	"reflect"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
)

// maxBytes bounds the decoded text.
const maxBytes = 16 << 20

// Read returns the file's ServerFarm, or the named one if it has several. The path "-" is stdin.
// Only what plans need is filled in: templates and other parts that Kubernetes defines are passed over.
func Read(path, name string, stdin io.Reader) (v1alpha1.ServerFarm, error) {
	source, label := stdin, "standard input"
	if path != datafile.Stdin {
		file, err := os.Open(path)
		if err != nil {
			return v1alpha1.ServerFarm{}, err
		}
		defer file.Close()
		source, label = file, path
	}
	farm, err := parse(source, name)
	if err != nil {
		return farm, fmt.Errorf("%s: %w", label, err)
	}
	return farm, nil
}

func parse(r io.Reader, name string) (farm v1alpha1.ServerFarm, err error) {
	if r, err = datafile.Decode(r); err != nil {
		return farm, err
	}
	text, err := io.ReadAll(io.LimitReader(r, maxBytes+1))
	if err != nil {
		return farm, err
	}
	if len(text) > maxBytes {
		return farm, fmt.Errorf("the file is over %d MiB: give one that holds only the ServerFarm", maxBytes>>20)
	}
	objects, err := readObjects(text)
	if err != nil {
		return farm, err
	}
	chosen, err := choose(objects, name)
	if err != nil {
		return farm, err
	}
	farm.Name = chosen.name
	// A status may come from a newer operator, so what cannot be read there is no fault of the file.
	_ = fill(reflect.ValueOf(&farm.Status).Elem(), chosen.field("status"), "status")
	if err := checkKeys(chosen.fields, "", []string{"apiVersion", "kind", "metadata", "spec", "status"}); err != nil {
		return farm, err
	}
	return farm, fill(reflect.ValueOf(&farm.Spec).Elem(), chosen.field("spec"), "spec")
}

// object is a Kubernetes object of any kind.
type object struct {
	kind, name string
	fields     fields
}

func (o object) field(name string) *yaml.Node { return o.fields.get(name) }

func readObjects(text []byte) ([]object, error) {
	// Joined files keep their byte-order marks, text from a web page has no-break spaces, and comments may be in a legacy code page.
	plain := strings.NewReplacer("\uFEFF", "", "\u00A0", " ").Replace(strings.ToValidUTF8(string(text), "\uFFFD"))
	decoder := yaml.NewDecoder(strings.NewReader(plain))
	var objects []object
	for {
		var document yaml.Node
		err := decoder.Decode(&document)
		if errors.Is(err, io.EOF) {
			return objects, nil
		}
		if err != nil {
			return nil, fmt.Errorf("this is not valid YAML: %s%s", strings.TrimPrefix(err.Error(), "yaml: "), syntaxHint(plain))
		}
		for _, node := range document.Content {
			if objects, err = appendObjects(objects, node, true); err != nil {
				return nil, err
			}
		}
	}
}

func syntaxHint(text string) string {
	switch {
	case strings.Contains(text, "```"):
		return "; remove the Markdown fences"
	case strings.Contains(text, "{{"):
		return "; render the template first"
	case strings.Contains(text, "\n\t"):
		return "; indent with spaces, not tabs"
	}
	return ""
}

// appendObjects adds the node if it is an object, or its items if it is a list and may be one.
func appendObjects(objects []object, node *yaml.Node, mayBeList bool) ([]object, error) {
	items := node
	if node.Kind == yaml.MappingNode {
		all, err := fieldsOf(node)
		if err != nil {
			return nil, err
		}
		o := object{kind: all.get("kind").Value, fields: all}
		if metadata, err := fieldsOf(all.get("metadata")); err == nil {
			o.name = metadata.get("name").Value
		}
		if !strings.HasSuffix(o.kind, "List") {
			return append(objects, o), nil
		}
		items = all.get("items")
	}
	if items.Kind != yaml.SequenceNode || !mayBeList {
		return objects, nil
	}
	for _, item := range items.Content {
		var err error
		if objects, err = appendObjects(objects, item, false); err != nil {
			return nil, err
		}
	}
	return objects, nil
}

func choose(objects []object, name string) (object, error) {
	var farms []object
	var kinds, names []string
	for _, o := range objects {
		if !strings.EqualFold(o.kind, "ServerFarm") {
			kinds = append(kinds, o.kind)
			continue
		}
		names = append(names, o.name)
		if name == "" || o.name == name {
			farms = append(farms, o)
		}
	}
	switch {
	case len(farms) == 1:
		return farms[0], nil
	case len(objects) == 0:
		return object{}, errors.New("the file holds no Kubernetes object")
	case len(names) == 0:
		slices.Sort(kinds)
		return object{}, fmt.Errorf("no document has `kind: ServerFarm`; the kinds found are %q", slices.Compact(kinds))
	case len(farms) == 0:
		return object{}, fmt.Errorf("no ServerFarm is named %q; the names are %q", name, names)
	case name != "":
		return object{}, fmt.Errorf("%d ServerFarms are named %q: keep one in the file", len(farms), name)
	}
	return object{}, fmt.Errorf("there are %d ServerFarms, %q: choose one with --name", len(farms), names)
}
