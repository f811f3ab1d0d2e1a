package loopguard_test

import (
	"fmt"

	"github.com/tcdn/tcdn/loopguard"
)

func ExampleGuard() {
	guard := loopguard.Guard{PID: "AS64500:0"}
	path := loopguard.Arrived(nil, "AS64496:1")
	fmt.Println(guard.Admit(path), guard.Onward(path))
	fmt.Println(guard.Admit(guard.Onward(path)))
	// Output:
	// <nil> [AS64496:1 AS64500:0]
	// loop: AS64500:0 is already in cdn-path
}
