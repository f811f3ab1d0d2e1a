package objectlist

import (
	"errors"
	"strings"

	"github.com/tcdn/tcdn/cdni"
)

// scanDASH deals with every link of an MPD, or of a remote element, that is no segment.
func (d *document) scanDASH(body []byte) { d.scan(body, isService, d.takeDASH) }

// isService reports whether an element leads only to clocks, licence servers, beacons or pages for people.
func isService(e *element) bool {
	switch e.Name.Local {
	case "UTCTiming", "LeapSecondInformation", "ProgramInformation", "Metrics", "Label", "GroupLabel", "CMCDParameters":
		return true
	case "ContentProtection": // With segment encryption, it has the URLs of keys.
		return !strings.Contains(e.get("schemeIdUri"), ":sea:")
	case "EventStream":
		return strings.HasPrefix(e.get("schemeIdUri"), "urn:mpeg:dash:event:callback") && e.get("href") == ""
	}
	return false
}

func (d *document) takeDASH(e *element, name, value string) (known bool) {
	switch e.Name.Local + " " + name {
	case "Location ":
		d.follow(d.location, value, link{kind: cdni.DASH, beside: true})
	case "ImportedMPD ", "InsertPresentation url", "InsertPresentation uri", "ReplacePresentation url", "ReplacePresentation uri", "AlternativeMPD uri", "AlternativeMPD url":
		d.follow(d.location, value, link{kind: cdni.DASH})
	case "ContentSteering ":
		d.follow(d.location, value, steering())
	case "PatchLocation ", "EssentialProperty url", "SupplementalProperty url": // The last two are DVB's fonts.
		d.name(d.location, value)
	case "EventStream href":
		if value == resolveToZero {
			break
		}
		if body := d.include(value); body != nil {
			d.scan(body, isService, func(e *element, name, value string) bool { return name != "href" && d.takeDASH(e, name, value) })
		}
	case "BaseURL byteRange":
		d.report(errors.New("BaseURL@byteRange gives each byte range a URL of its own, which is not followed; use a pattern"))
	case "EssentialProperty value", "SupplementalProperty value":
		scheme := e.get("schemeIdUri")
		if strings.HasPrefix(scheme, "urn:mpeg:dash:mpd-chaining") || strings.HasPrefix(scheme, "urn:mpeg:dash:fallback") {
			d.report(errors.New("it is chained to another presentation, or falls back to one, which is not followed; name that too"))
			break
		}
		return false
	default:
		return value == resolveToZero || readWithSegments[e.Name.Local+" "+name] || e.Name.Local == "SegmentTemplate" && name != "href" || name == "serviceLocation"
	}
	return true
}

// readWithSegments has the attributes and texts that parseDASH itself reads.
var readWithSegments = map[string]bool{
	"BaseURL ": true, "Period href": true, "AdaptationSet href": true, "SegmentList href": true, "InitializationSet initialization": true,
	"SegmentURL media": true, "SegmentURL index": true, "Initialization sourceURL": true, "RepresentationIndex sourceURL": true, "BitstreamSwitching sourceURL": true,
	"UrlQueryInfo queryString": true, "ExtUrlQueryInfo queryString": true, "RequestParam queryString": true, "Representation id": true, "MPD id": true, "MPD profiles": true,
	"AdaptationSet initializationPrincipal": true, "AdaptationSet profiles": true, "Representation profiles": true, "AssetIdentifier value": true,
}
