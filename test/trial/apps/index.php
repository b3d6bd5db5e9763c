<?php
// Takes a lognormal time, which SLOWNESS multiplies.
$sigma = 0.5;
$uniform = fn() => random_int(1, PHP_INT_MAX) / PHP_INT_MAX;
$normal = sqrt(-2 * log($uniform())) * cos(2 * M_PI * $uniform());
usleep((int) (550000 * getenv("SLOWNESS") * exp($sigma * $normal - $sigma ** 2 / 2)));
echo "done\n";
