BEGIN {
  if (d > 58 && w > 4) exit 1
  modulus = alloy ~ /304/ ? 193000 : 160000
  inertia = 3.14159 * (d ^ 4 - (d - 2 * w) ^ 4) / 64
  printf "mass = %.17g\n", 0.03 * w * (d - w) + 0.1 * ribs
  printf "buckling = %.17g\n", 4e8 * force / (modulus * inertia)
  printf "stiffness = %.17g\n", 5 * modulus * inertia
  printf "chatter = %.17g\n", sin(9871 * d * w)
  print "version = 3"
  print "time,sway" > "sway.csv"
  for (n = 0; n <= 20; n++) printf "%g,%.17g\n", n / 8, force / d * sin(n / 3) + w / 9 > "sway.csv"
}
