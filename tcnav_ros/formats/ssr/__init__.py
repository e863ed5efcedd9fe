"""State-space corrections as they are broadcast: Galileo HAS, RTCM SSR and IGS SSR."""
