#!/bin/sh
# Takes the arguments of a case. In the directory that holds the output folder, it adds the label
# to "calls", writes empty stats, and runs the last argument as a script.
stats=${3#--stats=}
cd "$(dirname "$stats")/../.." || exit
printf '%s\n' "${2#--label=}" >>calls
echo '{}' >"$stats"
eval "$4"
