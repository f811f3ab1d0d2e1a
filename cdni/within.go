package cdni

import (
	"errors"

	"github.com/go-json-experiment/json"
)

// TagsWithin is tcdn's own extension. It keeps the CCIDs of a trigger to some of the upstream's
// hosts, as a vendor keeps a tag to one of a customer's zones.
const TagsWithin ExtensionType = "tcdn-tags-within"

type within struct {
	Hosts []string `json:"hosts"`
}

// KeepingTagsTo returns that extension.
func KeepingTagsTo(hosts []string) Extension {
	value, _ := json.Marshal(within{hosts}) // A host's name is ASCII.
	return Extension{Type: TagsWithin, Value: value}
}

// Hosts reads the value of a TagsWithin.
func (e Extension) Hosts() ([]string, error) {
	var w within
	if err := unmarshal(e.Value, &w); err != nil {
		return nil, under("the value", err)
	}
	if len(w.Hosts) == 0 {
		return nil, errors.New("the value needs hosts, with at least one entry")
	}
	return w.Hosts, nil
}
