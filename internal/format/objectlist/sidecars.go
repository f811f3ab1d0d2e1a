package objectlist

import (
	"errors"
	"fmt"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/tcdn/tcdn/cdni"
)

// These are the JSON documents that manifests lead to. No trigger can name their types.

const interstitials = "interstitials"

func assetList() link { return link{kind: "asset", parse: parseAssetList, rendition: interstitials} }

func parseAssetList(d *document) error {
	var list struct {
		Assets *[]struct {
			URI string `json:"URI"`
		} `json:"ASSETS"`
	}
	if err := json.Unmarshal(d.body, &list); err != nil || list.Assets == nil {
		return errors.New("it is not a JSON object with a list of ASSETS")
	}
	for i, asset := range *list.Assets {
		if asset.URI == "" {
			d.report(fmt.Errorf("ASSETS[%d] has no URI", i))
		} else if d.goesOn() {
			d.follow(d.location, asset.URI, link{kind: cdni.HLS})
		}
	}
	return nil
}

func steering() link { return link{kind: "steering", parse: parseSteering, rendition: "steering"} }

// parseSteering reads a steering manifest, which is the same for HLS and DASH.
func parseSteering(d *document) error {
	var manifest struct {
		Reload string           `json:"RELOAD-URI"`
		Clones []jsontext.Value `json:"PATHWAY-CLONES"`
	}
	if err := json.Unmarshal(d.body, &manifest); err != nil {
		return errors.New("it is not a JSON object")
	}
	if manifest.Reload != "" {
		d.name(d.location, manifest.Reload)
	}
	if len(manifest.Clones) > 0 {
		return errors.New("its PATHWAY-CLONES give the title further URLs, which are not followed; use a pattern for their hosts")
	}
	return nil
}
