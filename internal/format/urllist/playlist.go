package urllist

import (
	"path"
	"strings"

	"github.com/tcdn/tcdn/cdni"
)

// PlaylistTypes are those that a list of objects can have.
var PlaylistTypes = []string{string(cdni.HLS), string(cdni.DASH), string(cdni.Smooth), string(cdni.JSONList), string(cdni.TextList)}

var playlistEndings = map[string]cdni.ObjectType{".m3u8": cdni.HLS, ".m3u": cdni.HLS, ".mpd": cdni.DASH, ".json": cdni.JSONList, ".txt": cdni.TextList}

// PlaylistType goes by the name in a URL. It returns "" if that does not tell.
func PlaylistType(url string) cdni.ObjectType {
	name, _, _ := strings.Cut(strings.ToLower(url), "?")
	if path.Base(name) == "manifest" && strings.Contains(name, ".ism") {
		return cdni.Smooth
	}
	return playlistEndings[path.Ext(name)]
}
