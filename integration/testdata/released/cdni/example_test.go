package cdni_test

import (
	"fmt"

	"github.com/tcdn/tcdn/cdni"
)

// A trigger that is read in one dialect can be written in another.
func Example() {
	cmd, err := cdni.V1.DecodeCommand([]byte(
		`{"trigger": {"type": "purge", "content.ccid": ["sale"], "x-ticket": 7}, "cdn-path": ["AS64496:1"]}`))
	if err != nil {
		fmt.Println(err)
		return
	}
	v2, _ := cdni.V2.EncodeTrigger(cmd.Trigger)
	fmt.Println(string(v2))

	_, err = cdni.V2.DecodeCommand([]byte(`{"action": "purge", "specs": {}}`))
	fmt.Println(err)
	// Output:
	// {"action":"purge","specs":[{"trigger-subject":"content","cit-spec-type":"ccids","cit-spec-value":{"ccids":["sale"]}}],"cdn-path":["AS64496:1"],"x-ticket":7}
	// specs must be an array, not an object
}
