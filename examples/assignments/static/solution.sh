#!/bin/sh
# Types the routes into the running lab. All of r1's and r3's next hops are r2.
set -eu
on() {
    router=$1
    shift
    roundtable exec --lab static "$router" -- "$@"
}
on r1 ip route add default via 10.0.12.2
on r3 ip route add default via 10.0.23.1
on r2 ip route add default via 10.0.12.1
on r2 ip route add 10.0.3.0/24 via 10.0.23.2
on r2 ip route add 10.255.0.3 via 10.0.23.2
