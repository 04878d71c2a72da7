#!/bin/sh
# Makes the demo's synthetic voices again. It needs the Debian packages espeak-ng and ffmpeg.
set -eu
cd "$(dirname "$0")"
say() {
	espeak-ng -v "$2" -s 165 --stdout "$3" |
		ffmpeg -v error -y -i - -ar 8000 -c:a pcm_mulaw -bitexact "$1.wav"
}
say engine1 en-us+m3 "Engine one. Water is on."
say engine2 en-gb+f2 "Engine two. First floor is clear."
say ladder3 en-us+m1 "Ladder three. We are on the roof."
say medic1 en-us+f4 "Medic one. At the north gate."
say patrol1 en-gb+m4 "Patrol one. The road is closed."
say mayday en-us+m1 "Mayday, mayday. Ladder three, trapped."
