// Package cdni is one model of a CDNI trigger, a codec for each dialect of the
// Control Interface / Triggers (CI/T), and a client.
//
// The codecs read generously and write strictly. They keep the members that
// they do not know, so that a transit CDN can pass them on.
//
// The cbor tags on the model fix how package store keeps it. A number, once
// used, is never given another meaning.
package cdni
