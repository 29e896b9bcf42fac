# Writes the samples that only R can: run `Rscript make.R` in this folder. Needs haven and bit64.
library(haven)
library(splines)
Sys.setenv(TZ = "America/New_York") # R reads a quoted time in this zone, and we in the column's
d <- read.csv("../inputs/plain.csv")
n <- nrow(d)
first <- seq_len(n) <= 3

d$visit <- as.Date("2018-01-01") + 7 * d$age
d$seen <- as.POSIXct("2018-06-01 23:30", tz = "America/New_York") + 86400 * (d$age - 50)
d$site <- factor(c("Z\u00fcrich", "east", "west")[d$race])
d$id <- bit64::as.integer64("9007199254740992") + seq_len(n) %% 40
d$cost <- bit64::as.integer64(ifelse(first, NA, round(100 * d$y)))
d$died <- labelled(2 - d$ev, c(Yes = 1, No = 2))
d$sex <- labelled(c("m", "f")[1 + d$age %% 2], c(Male = "m", Female = "f"))
d$years <- labelled_spss(ifelse(first, 997, d$age), c(Refused = 997), na_range = c(990, 999))
d$old <- ifelse(first, NA, d$age > 50)
d$scaled <- scale(d$age)
d$wide <- poly(d$age, 2)
d$nested <- I(as.list(seq_len(n)))
d$row <- seq_len(n)
d$text <- as.character(d$age)

# What else a workspace holds.
fit <- glm(z ~ age, binomial, d[1:40, c("z", "age")])
compiled <- compiler::cmpfun(function(x) for (i in x) if (i > 1) print(i + 1))
bytes <- as.raw(0:255)
places <- list(as.environment("package:stats"), .BaseNamespaceEnv, new.env(), new("externalptr"))
long <- reformulate(paste0("x", 1:1500))
s4 <- setClass("Point", representation(x = "complex"))(x = 1i)
suppressWarnings({
  save(fit, compiled, bytes, places, long, s4, d, file = "workspace.RData", compress = "xz")
  saveRDS(list(bytes = bytes, s4 = s4, d = d), "ascii.rds", ascii = TRUE, compress = "gzip")
})
saveRDS(d, "version2.rds", version = 2, compress = "bzip2")
suppressWarnings(write_sas(d[c("z", "y", "age", "bmi", "visit")], "table.sas7bdat"))

d$note <- ifelse(first, 'said "no" twice', "fine")
write.table(d[c("z", "y", "note", "age", "bmi")], "write_table.txt")

# Fitted scores, for formulas typed as in R.
formulas <- c(
  "ns(age, df = 4) + bmi",
  "ns(bmi, knots = c(25, 28), Boundary.knots = c(22, 32)) + ns(age, 2):factor(race)",
  "bs(age, df = 5) + poly(bmi, 2, raw = TRUE)",
  "as.factor(race) * age + I(race %in% c(1, 3) & age > 50 | !(bmi < 30))",
  "ifelse(is.na(old), 0, old) + I(age %% 10) + pmin(bmi, 27) + I(age %in% 40:55)",
  "factor(race, levels = c(3, 1, 2), labels = c('c', 'a', 'a')) + bmi %in% site",
  "I(visit >= as.Date('2019-01-01')) + I(seen > '2018-06-05 23:45') + I(-bmi^2)"
)
scores <- sapply(formulas, function(f) {
  fitted(glm(paste("z ~", f), binomial, d, control = list(epsilon = 1e-12)))
})
write.csv(signif(scores, 10), "scores.csv", row.names = FALSE)
